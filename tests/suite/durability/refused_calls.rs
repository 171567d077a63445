//! Makes a local disk answer as a network file system does.

use std::os::unix::process::CommandExt;
use std::process::Command;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, c_long, c_ulong};

pub const LOCKS: &[c_long] = &[libc::SYS_flock, libc::SYS_fcntl];

/// In `command`, the system `calls` do nothing and return `error`; 0 is success. Of `fcntl`, only
/// locking is affected.
pub fn where_calls_give(error: i32, calls: &[c_long], mut command: Command) -> Command {
    let code = |code: u32, k: u32, jf| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let load = |offset| code(BPF_LD | BPF_W | BPF_ABS, offset, 0);
    let unless_equal_skip = |value, count| code(BPF_JMP | BPF_JEQ, value, count);
    let (number, second_argument) = (load(0), load(24));
    let mut filter = Vec::new();
    for &call in calls {
        filter.extend(match call {
            libc::SYS_fcntl => vec![
                number,
                unless_equal_skip(call as u32, 3),
                second_argument,
                unless_equal_skip(libc::F_SETLK as u32, 1),
            ],
            _ => vec![number, unless_equal_skip(call as u32, 1)],
        });
        filter.push(code(BPF_RET, libc::SECCOMP_RET_ERRNO | error as u32, 0));
    }
    filter.push(code(BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
    let (on, unused): (c_ulong, c_ulong) = (1, 0);
    // SAFETY: the child only makes two system calls, and the filter outlives them.
    unsafe {
        command.pre_exec(move || {
            let program = libc::sock_fprog {
                len: filter.len() as u16,
                filter: filter.as_mut_ptr(),
            };
            libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, unused, unused, unused);
            match libc::prctl(
                libc::PR_SET_SECCOMP,
                c_ulong::from(libc::SECCOMP_MODE_FILTER),
                &program,
            ) {
                0 => Ok(()),
                _ => Err(std::io::Error::last_os_error()),
            }
        });
    }
    command
}
