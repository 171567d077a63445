//! A SIMD vector of f64 with operators, so that kernels read as formulas.
//!
//! Everything here must be inlined into the function that enables the instruction set. The same
//! goes for closures that use it, and rules out iterator adaptors over vectors.

use std::ops::{Add, Div, Mul, Sub};

use bytemuck::cast;
use pulp::Simd;

use crate::model::solve::Relaxation;
use crate::model::{MAX_FIELDS, PerField};

/// The most lanes of any instruction set. Rows are padded to a multiple of this.
pub const WIDEST: usize = 8;

#[derive(Clone, Copy)]
pub struct Lanes<S: Simd> {
    simd: S,
    values: S::f64s,
}

macro_rules! operator {
    ($operator:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $operator for Lanes<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.simd.$instruction(self.values, other.values))
            }
        }
    };
}
operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self {
            simd,
            values: simd.splat_f64s(value),
        }
    }

    /// `value` in every lane of a vector like this one.
    #[inline(always)]
    pub fn constant(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    #[inline(always)]
    fn with(self, values: S::f64s) -> Self {
        Self {
            simd: self.simd,
            values,
        }
    }

    /// # Safety
    /// A whole vector must be readable at `from`.
    #[inline(always)]
    pub unsafe fn load(simd: S, from: *const f64) -> Self {
        // SAFETY: the caller's promise; any bits are a valid vector.
        let values = unsafe { from.cast::<S::f64s>().read_unaligned() };
        Self { simd, values }
    }

    /// # Safety
    /// A whole vector must be writable at `to`.
    #[inline(always)]
    pub unsafe fn store(self, to: *mut f64) {
        // SAFETY: the caller's promise.
        unsafe { to.cast::<S::f64s>().write_unaligned(self.values) }
    }

    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub fn register(self) -> S::f64s {
        self.values
    }

    /// `self·factor + term`, fused where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        self.with(
            self.simd
                .mul_add_e_f64s(self.values, factor.values, term.values),
        )
    }

    /// The iterate after this one, from its residual and the `earlier` one.
    #[inline(always)]
    pub fn relaxed(self, weights: Relaxation, residual: Self, earlier: Self) -> Self {
        let carried = (self - earlier) * self.constant(weights.momentum);
        self + residual.mul_add(self.constant(weights.gain), carried)
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        // pulp's own `abs` is not always inlined, which costs a factor of ten.
        let all_but_sign = self.simd.splat_u64s(u64::MAX >> 1);
        self.with(cast(self.simd.and_u64s(cast(self.values), all_but_sign)))
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        self.with(self.simd.max_f64s(self.values, other.values))
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        self.with(self.simd.min_f64s(self.values, other.values))
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.simd.reduce_sum_f64s(self.values)
    }

    #[inline(always)]
    pub fn largest(self) -> f64 {
        self.simd.reduce_max_f64s(self.values)
    }

    #[inline(always)]
    pub fn smallest(self) -> f64 {
        self.simd.reduce_min_f64s(self.values)
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.with(self.simd.sqrt_f64s(self.values))
    }

    /// `yes` where this is less than `other`, else `no`, as also for a NaN.
    #[inline(always)]
    pub fn if_less(self, other: Self, yes: Self, no: Self) -> Self {
        let less = self.simd.less_than_f64s(self.values, other.values);
        self.with(cast(self.simd.select_u64s(
            less,
            cast(yes.values),
            cast(no.values),
        )))
    }

    #[inline(always)]
    pub fn is_all_less(self, other: Self) -> bool {
        let beyond = self.if_less(other, self.constant(0.0), self.constant(-0.0));
        let words: &[u64] = bytemuck::cast_slice(std::slice::from_ref(&beyond.values));
        words.iter().fold(0, |any, word| any | word) == 0
    }

    #[inline(always)]
    pub fn if_zero(self, yes: Self, no: Self) -> Self {
        self.abs()
            .if_less(self.constant(f64::from_bits(1)), yes, no)
    }

    /// pulp has no 64-bit shifts, but the compiler makes one instruction of this loop.
    #[inline(always)]
    pub fn map_bits(mut self, change: impl Fn(u64) -> u64) -> Self {
        let words: &mut [u64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.values));
        for word in words {
            *word = change(*word);
        }
        self
    }
}

/// Which lanes hold sites. Only the last vector of a row can have others.
#[derive(Clone, Copy)]
pub struct Live<S: Simd>(Option<S::u64s>);

impl<S: Simd> Live<S> {
    pub const ALL: Self = Self(None);

    #[inline(always)]
    pub fn first(count: usize) -> Self {
        static BITS: [[u64; WIDEST]; 2] = [[u64::MAX; WIDEST], [0; WIDEST]];
        let lanes = &BITS.as_flattened()[WIDEST - count..][..S::F64_LANES];
        Self(Some(bytemuck::pod_read_unaligned(bytemuck::cast_slice(
            lanes,
        ))))
    }

    /// `lanes` with zeros where there is no site.
    #[inline(always)]
    pub fn keep(self, lanes: Lanes<S>) -> Lanes<S> {
        match self.0 {
            None => lanes,
            Some(bits) => lanes.with(cast(lanes.simd.and_u64s(cast(lanes.values), bits))),
        }
    }

    /// `lanes` with `filler` where there is no site.
    #[inline(always)]
    pub fn keep_or(self, lanes: Lanes<S>, filler: Lanes<S>) -> Lanes<S> {
        match self.0 {
            None => lanes,
            Some(bits) => {
                let filler = lanes.simd.and_u64s(
                    cast(filler.values),
                    lanes.simd.xor_u64s(bits, lanes.simd.splat_u64s(u64::MAX)),
                );
                lanes.with(cast(
                    lanes.simd.or_u64s(cast(self.keep(lanes).values), filler),
                ))
            }
        }
    }
}

/// A running bound on magnitudes, good to one part in 10⁶. It compares the high words as
/// integers, because a floating-point maximum can drop a NaN.
#[derive(Clone, Copy)]
pub struct Peak<S: Simd>(Lanes<S>);

impl<S: Simd> Peak<S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self(Lanes::splat(simd, 0.0))
    }

    #[inline(always)]
    pub fn include(&mut self, lanes: Lanes<S>) {
        let (peak, magnitude) = (self.0.values, lanes.abs().values);
        self.0.values = if size_of::<S::u32s>() == size_of::<S::f64s>() {
            cast(lanes.simd.max_u32s(cast(peak), cast(magnitude)))
        } else {
            cast(lanes.simd.max_u64s(cast(peak), cast(magnitude)))
        };
    }

    #[inline(always)]
    pub fn bound(self) -> f64 {
        let words: &[u64] = bytemuck::cast_slice(std::slice::from_ref(&self.0.values));
        let high_word = words.iter().fold(0, |peak, word| peak.max(word >> 32));
        f64::from_bits(high_word << 32) * (1.0 + 1.0 / f64::from(1 << 20))
    }
}

/// A peak for each field.
#[derive(Clone, Copy)]
pub struct Peaks<S: Simd>(pub [Peak<S>; MAX_FIELDS]);

impl<S: Simd> Peaks<S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self([Peak::new(simd); MAX_FIELDS])
    }

    #[inline(always)]
    pub fn bounds(&self, fields: usize) -> PerField<f64> {
        let mut bounds = PerField::new();
        for peak in &self.0[..fields] {
            bounds.push(peak.bound());
        }
        bounds
    }
}

#[cfg(test)]
mod tests {
    use pulp::{Arch, WithSimd};

    use super::*;

    struct Checks;

    impl WithSimd for Checks {
        type Output = ();

        fn with_simd<S: Simd>(self, simd: S) {
            let mut peak = Peak::new(simd);
            peak.include(Lanes::splat(simd, -0.3));
            assert!((0.3..0.300_001).contains(&peak.bound()));
            peak.include(Lanes::splat(simd, f64::NAN));
            peak.include(Lanes::splat(simd, 5.0));
            assert!(peak.bound().is_nan());
        }
    }

    #[test]
    fn peaks_keep_nan() {
        Arch::new().dispatch(Checks);
        Arch::Scalar.dispatch(Checks);
    }
}
