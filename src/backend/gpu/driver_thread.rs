//! The one thread on which a card is opened and its kernels are compiled. NVIDIA's driver is reported to
//! crash when several threads do that.

use std::sync::LazyLock;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use rayon::{ThreadPool, ThreadPoolBuilder};

/// Whoever has waited this long for a kernel is told why.
const PATIENCE: Duration = Duration::from_secs(15);

/// A software adapter compiles on the processor, where several threads are both safe and quicker.
pub fn run<T: Send>(is_software: bool, work: impl FnOnce() -> T + Send) -> T {
    static THREAD: LazyLock<Option<ThreadPool>> = LazyLock::new(|| {
        let named = ThreadPoolBuilder::new().thread_name(|_| "gpu driver".into());
        named.num_threads(1).stack_size(16 << 20).build().ok()
    });
    match (!is_software).then(|| THREAD.as_ref()).flatten() {
        Some(thread) => thread.install(work),
        None => work(),
    }
}

/// Does the `compiling` of a kernel for an `api`, and explains a long wait.
pub fn explained<T>(api: wgpu::Backend, compiling: impl FnOnce() -> T) -> T {
    let remedy = match api {
        wgpu::Backend::Dx12 => {
            "Direct3D 12's built-in compiler can take many minutes. Install the card's Vulkan driver, put dxcompiler.dll from Microsoft's DirectXShaderCompiler beside this program, or use --backend cpu"
        }
        _ => {
            "A long formula can take minutes, but the driver keeps the result for later runs. --backend cpu compiles nothing"
        }
    };
    let note = format!("waiting for the GPU's driver to compile a kernel. {remedy}");
    unless_quick(
        PATIENCE,
        || crate::notice::say_once(log::Level::Info, note),
        compiling,
    )
}

/// Calls `tell` while `work` is still going, if that takes longer than `patience`.
fn unless_quick<T>(patience: Duration, tell: impl FnOnce() + Send, work: impl FnOnce() -> T) -> T {
    let (working, ended) = channel::<()>();
    std::thread::scope(|scope| {
        // Where no thread can be had, the work goes on untold.
        let _ = std::thread::Builder::new().spawn_scoped(scope, move || {
            if ended.recv_timeout(patience) == Err(RecvTimeoutError::Timeout) {
                tell();
            }
        });
        let _working = working;
        work()
    })
}

#[cfg(test)]
mod tests {
    use std::thread::{current, spawn};

    use super::*;

    #[test]
    fn every_caller_of_a_card_gets_the_same_thread() {
        let threads = [0, 1].map(|_| spawn(|| run(false, || current().id())).join().unwrap());
        assert!(threads[0] == threads[1] && run(true, || current().id()) == current().id());
    }

    #[test]
    fn only_a_long_wait_is_explained_and_while_it_lasts() {
        let (told, heard) = channel();
        let tell = || told.send(()).unwrap();
        unless_quick(Duration::from_secs(3600), tell, || ());
        assert!(heard.try_recv().is_err());
        unless_quick(Duration::ZERO, tell, || heard.recv().unwrap());
    }
}
