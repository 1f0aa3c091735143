//! The `vtl` command.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    vtl_cli::main(std::env::args_os().collect())
}
