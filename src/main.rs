fn main() -> std::process::ExitCode {
    kgds_gpu::command_line()
}
