//! What the machine allows this process.

use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::threads::STACK_BYTES;

/// Of a limited address space, one of this many shares is for stacks, and one for rows. The rest is for what the
/// allocators reserve and never use.
const ADDRESS_SHARES: u64 = 3;

/// Three quarters of the memory of the machine, or of its container.
pub(super) fn default_memory_limit() -> usize {
    let ram = MemoryRefreshKind::nothing().with_ram();
    let system = System::new_with_specifics(RefreshKind::nothing().with_memory(ram));
    let total = system
        .cgroup_limits()
        .map_or(system.total_memory(), |limits| limits.total_memory);
    let limit = match usize::try_from(total / 4 * 3) {
        Ok(limit) if limit > 0 => limit,
        _ => usize::MAX,
    };
    limit.min(address_share())
}

/// The most threads whose stacks fit in the address space.
pub(super) fn most_threads() -> usize {
    (address_share() / STACK_BYTES).max(1)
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
