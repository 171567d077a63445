//! The Rust library. `scripts/test` runs this unoptimised too.

use kgds_gpu::{Config, Status};

use crate::support::Sandbox;

#[test]
fn the_largest_kernels_run_and_resume_from_a_thread_with_little_stack() {
    for equation in ["potential = 'phi^4'", "cosine = 1"] {
        let sandbox = Sandbox::new();
        let path = sandbox.path("run.h5");
        let text = format!(
            "{equation}\nform = 1\nspace_order = 4\ngrid = '40^3'\ndt = 0.001\nstepper = 'implicit'\nt_end = 0.003\nbackend = 'cpu'\n\
             threads = 2\nmax_wall_time = '0.000001s'\noutput = '{}'",
            path.display()
        );
        let config = Config::from_toml(&text).unwrap();
        let thread = std::thread::Builder::new().stack_size(256 << 10);
        let both = move || [kgds_gpu::run(&config), kgds_gpu::resume(path)].map(Result::unwrap);
        let [stopped, resumed] = thread.spawn(both).unwrap().join().unwrap();
        assert_eq!(stopped.status, Status::Interrupted);
        assert_eq!((resumed.status, resumed.steps), (Status::Complete, 3));
        assert!(resumed.max_energy_error < 1e-14);
    }
}
