//! Writes the benchmarks' data, of `VTL_BENCH_ROWS` rows, and prints its folder.

use std::io::Write;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = vtl_benches::data(vtl_benches::rows())
        .await?
        .canonicalize()?;
    Ok(writeln!(std::io::stdout(), "{}", folder.display())?)
}
