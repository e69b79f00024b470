fn main() -> std::process::ExitCode {
    crdtcheck::main()
}
