//! Defines a struct for the host and the shaders at once.

/// A type that has a counterpart in WGSL.
pub trait Shared {
    fn wgsl() -> String;
}

/// The shaders' `Real` at any precision, padded with zeros.
pub type Real = [u8; 8];

macro_rules! scalars {
    ($($name:ty),*) => {
        $(impl Shared for $name {
            fn wgsl() -> String {
                stringify!($name).into()
            }
        })*
    };
}
scalars!(u32, i32, f32, Real);

impl<T: Shared, const N: usize> Shared for [T; N] {
    fn wgsl() -> String {
        format!("array<{}, {N}>", T::wgsl())
    }
}

pub struct Member {
    pub name: &'static str,
    pub offset: usize,
    pub host_type: String,
    /// One that the shaders size for themselves.
    pub device_type: Option<&'static str>,
    /// The flag without which the device lacks it.
    pub flag: Option<&'static str>,
}

/// Each member is given the room up to the next, so the host's `padding` needs no counterpart.
pub fn declaration(name: &str, bytes: usize, mut members: Vec<Member>, tail: &str) -> String {
    members.retain(|member| member.name != "padding");
    let ends = members
        .iter()
        .skip(1)
        .map(|next| next.offset)
        .chain([bytes]);
    let line = |(member, end): (&Member, usize)| {
        let condition = (member.flag).map_or(String::new(), |flag| format!("@if({flag}) "));
        let (name, room, host_type) = (member.name, end - member.offset, &member.host_type);
        match member.device_type {
            Some(own) => format!("    {condition}{name}: {own},\n"),
            None => format!("    {condition}@size({room}) {name}: {host_type},\n"),
        }
    };
    let lines: String = members.iter().zip(ends).map(line).collect();
    format!("struct {name} {{\n{lines}    {tail}\n}}\n")
}

/// The structs, and `fn declarations()` with their WGSL. A member may go on with `as "its type on the
/// device"` and `where FLAG`, and a struct with `then "further members"`.
macro_rules! shared_structs {
    ($(
        $(#[$meta:meta])*
        struct $name:ident {
            $($(#[$doc:meta])* $member:ident: $type:ty $(as $own:literal)? $(where $flag:ident)?,)*
        } $(then $tail:literal)?
    )*) => {
        $(
            $(#[$meta])*
            #[repr(C)]
            #[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
            pub struct $name {
                $($(#[$doc])* pub $member: $type,)*
            }

            impl $crate::backend::gpu::shared::Shared for $name {
                fn wgsl() -> String {
                    stringify!($name).into()
                }
            }
        )*

        pub fn declarations() -> String {
            use $crate::backend::gpu::shared::{Member, Shared, declaration};
            [$({
                let members = vec![$(Member {
                    name: stringify!($member),
                    offset: std::mem::offset_of!($name, $member),
                    host_type: <$type>::wgsl(),
                    device_type: None$(.or(Some($own)))?,
                    flag: None$(.or(Some(stringify!($flag))))?,
                }),*];
                declaration(stringify!($name), size_of::<$name>(), members, concat!($($tail)?))
            }),*].concat()
        }
    };
}
pub(super) use shared_structs;
