//! What the machine allows this process. Asking takes longer than a small run, so the answers are kept.

use std::sync::LazyLock;

use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::threads::STACK_BYTES;

/// Of a limited address space, one of this many shares is for stacks, and one for rows. The rest is for what the
/// allocators reserve and never use.
const ADDRESS_SHARES: u64 = 3;

static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
static MEMORY_SHARE: LazyLock<usize> = LazyLock::new(memory_share);
static ADDRESS_SHARE: LazyLock<usize> = LazyLock::new(address_share);

pub(super) fn cores() -> usize {
    *CORES
}

pub(super) fn default_memory_limit() -> usize {
    (*MEMORY_SHARE).min(*ADDRESS_SHARE)
}

/// Three quarters of the memory of the machine, or of its container.
fn memory_share() -> usize {
    let ram = MemoryRefreshKind::nothing().with_ram();
    let system = System::new_with_specifics(RefreshKind::nothing().with_memory(ram));
    let total = system
        .cgroup_limits()
        .map_or(system.total_memory(), |limits| limits.total_memory);
    match usize::try_from(total / 4 * 3) {
        Ok(limit) if limit > 0 => limit,
        _ => usize::MAX,
    }
}

/// The most threads whose stacks fit in the address space.
pub(super) fn most_threads() -> usize {
    (*ADDRESS_SHARE / STACK_BYTES).max(1)
}

/// A share of the address space that `ulimit -v` leaves, as shared servers and batch schedulers set it.
fn address_share() -> usize {
    let limits = std::fs::read_to_string("/proc/self/limits").unwrap_or_default();
    let limit = limits.lines().find_map(|line| {
        let soft = line
            .strip_prefix("Max address space")?
            .split_whitespace()
            .next()?;
        usize::try_from(soft.parse::<u64>().ok()? / ADDRESS_SHARES).ok()
    });
    limit.unwrap_or(usize::MAX)
}
