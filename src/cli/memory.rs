//! The default for `--memory-limit`, which stays below what the system allows this process.

use std::fs::read_to_string;
use std::path::Path;

/// The library's default, or else seven eighths of a lower limit. Only Linux has the files that tell of one.
pub fn default_limit() -> usize {
    let limits = process_limits().into_iter().chain(control_group_limits());
    limits.map(|bytes| bytes / 8 * 7).fold(branchhmm::MEMORY_LIMIT, usize::min)
}

/// Those of `ulimit -v` and `ulimit -d`.
fn process_limits() -> Vec<usize> {
    let table = read_to_string("/proc/self/limits").unwrap_or_default();
    let limit = |line: &str| {
        let values = line.strip_prefix("Max address space").or(line.strip_prefix("Max data size"))?;
        values.split_whitespace().next()?.parse().ok()
    };
    table.lines().filter_map(limit).collect()
}

/// Those of a container or a cluster job, which may be set on any group above this process's.
fn control_group_limits() -> Vec<usize> {
    let (groups, mut limits) = (read_to_string("/proc/self/cgroup").unwrap_or_default(), Vec::new());
    for line in groups.lines() {
        let (root, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        let limit =
            |group| read_to_string(Path::new(root).join(group).join(file)).ok()?.trim().parse::<usize>().ok();
        limits.extend(Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit));
    }
    limits
}
