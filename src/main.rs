//! The `smilecast` program.

fn main() -> std::process::ExitCode {
    smilecast::run()
}
