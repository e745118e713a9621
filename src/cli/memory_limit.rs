//! `--memory-limit`, and its default: the memory limit of the process's cgroup.

use std::path::{Path, PathBuf};

use crate::{api::quantity, proxy::MemoryLimit};

const MINIMUM: u64 = 32 << 20;
/// cgroup v1 reports "no limit" as a number near 2^63.
const UNLIMITED: usize = 1 << 60;

#[derive(clap::Args)]
pub struct MemoryFlags {
    /// The memory to stay under, including socket buffers, or off [default: the limit of the container's cgroup]
    #[arg(long, env = "BROLLY_MEMORY_LIMIT", value_name = "SIZE", value_parser = parse, help_heading = "Clients")]
    memory_limit: Option<Choice>,
}

#[derive(Clone, Copy)]
enum Choice {
    Off,
    Bytes(usize),
}

fn parse(text: &str) -> Result<Choice, String> {
    if text == "off" {
        return Ok(Choice::Off);
    }
    match quantity::parse(text)? {
        ..MINIMUM => Err("must be at least 32Mi, or off".into()),
        bytes => Ok(Choice::Bytes(bytes as usize)),
    }
}

impl MemoryFlags {
    pub fn limit(&self) -> Option<MemoryLimit> {
        let cgroup = || cgroup_limit(Path::new("/"));
        match self.memory_limit {
            None => cgroup(),
            Some(Choice::Off) => None,
            Some(Choice::Bytes(bytes)) => {
                Some(MemoryLimit { bytes, cgroup_stat: cgroup().and_then(|it| it.cgroup_stat) })
            }
        }
    }
}

/// The lowest limit of the process's cgroup and its ancestors. `root` is the root of the file system.
fn cgroup_limit(root: &Path) -> Option<MemoryLimit> {
    let read = |path: PathBuf| std::fs::read_to_string(path).ok();
    let (groups, mounts) = (read(root.join("proc/self/cgroup"))?, read(root.join("proc/self/mountinfo"))?);
    let has_memory = |list: &str| list.split(',').any(|item| item == "memory");
    // Each line is "id:controllers:path". The list of controllers is empty for v2.
    let groups = || groups.lines().filter_map(|line| line.split_once(':')?.1.split_once(':'));
    let v1 = groups().find(|(controllers, _)| has_memory(controllers));
    let (_, group) = v1.or_else(|| groups().find(|(controllers, _)| controllers.is_empty()))?;

    // A later mount hides an earlier one at the same place.
    let (mount_point, own) = mounts.lines().rev().find_map(|line| {
        let (mount, file_system) = line.split_once(" - ")?;
        let is_ours = match file_system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup", _, options] => v1.is_some() && has_memory(options),
            ["cgroup2", ..] => v1.is_none(),
            _ => false,
        };
        let mut fields = mount.split(' ').skip(3).filter(|_| is_ours);
        // In a container without a cgroup namespace, only the container's own part of the hierarchy is mounted.
        let (mounted_group, mount_point) = (fields.next()?, root.join(fields.next()?.trim_start_matches('/')));
        let own = mount_point.join(Path::new(group).strip_prefix(mounted_group).ok()?);
        Some((mount_point, own))
    })?;
    let file = if v1.is_some() { "memory.limit_in_bytes" } else { "memory.max" };
    let folders = own.ancestors().take_while(|folder| folder.starts_with(&mount_point));
    let bytes = folders.filter_map(|folder| read(folder.join(file))?.trim().parse().ok()).min()?;
    (bytes < UNLIMITED).then(|| MemoryLimit { bytes, cgroup_stat: v1.is_none().then(|| own.join("memory.stat")) })
}

#[cfg(test)]
mod tests {
    use super::*;

    const V2: &str = "30 24 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate";

    /// The limit, and whether socket buffers are measured.
    fn limit(groups: &str, mounts: &str, files: &[(&str, &str)]) -> Option<(usize, bool)> {
        let root = tempfile::tempdir().unwrap();
        let files = files.iter().map(|(name, text)| (format!("sys/fs/cgroup/{name}"), *text));
        for (name, text) in files.chain([("proc/self/cgroup".into(), groups), ("proc/self/mountinfo".into(), mounts)]) {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, format!("{text}\n")).unwrap();
        }
        cgroup_limit(root.path()).map(|limit| (limit.bytes, limit.cgroup_stat.is_some()))
    }

    #[test]
    fn with_v2_the_lowest_limit_of_the_cgroup_and_its_ancestors_applies() {
        assert_eq!(limit("0::/", V2, &[("memory.max", "536870912")]), Some((512 << 20, true)));
        assert_eq!(limit("0::/", V2, &[("memory.max", "max")]), None);
        let nested = [("a/memory.max", "900"), ("a/b/memory.max", "700"), ("a/b/c/memory.max", "max")];
        assert_eq!(limit("0::/a/b/c", V2, &nested), Some((700, true)));
    }

    #[test]
    fn with_v1_the_memory_controller_is_found_wherever_it_is_mounted() {
        let groups = "5:cpu,cpuacct:/other\n4:memory:/pods/a\n0::/";
        let mounts = |group| format!("40 30 0:33 {group} /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n{V2}");
        assert_eq!(limit(groups, &mounts("/pods/a"), &[("memory/memory.limit_in_bytes", "800")]), Some((800, false)));
        assert_eq!(limit(groups, &mounts("/"), &[("memory/pods/a/memory.limit_in_bytes", "600")]), Some((600, false)));
        assert_eq!(limit(groups, &mounts("/"), &[("memory/memory.limit_in_bytes", "9223372036854771712")]), None);
    }
}
