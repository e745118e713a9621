//! Watches a manifest file, or a folder of them.
//!
//! A file system event only triggers a new scan, which follows symlinks and detects what changed. So neither an editor
//! that saves by renaming nor a ConfigMap volume that swaps its `..data` link needs special handling.

pub mod manifest;
pub mod typo_check;

use std::{
    collections::{BTreeMap, HashMap},
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::mpsc,
    time::Duration,
};

use jiff::Timestamp;
use manifest::{FileError, Manifest};
use notify::{RecursiveMode, Watcher};

use super::{Change, Changes, object::Object};

const MAX_DEPTH: usize = 8;
/// How often to scan anyway, for file systems that send no events.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const DEBOUNCE: Duration = Duration::from_millis(20);
/// The longer wait after a file disappears or becomes empty, which usually means that it is being saved.
const DEBOUNCE_AFTER_REMOVAL: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, PartialEq)]
pub struct FileVersion {
    inode: u64,
    size: u64,
    changed: (i64, i64),
}

pub type Listing = BTreeMap<PathBuf, FileVersion>;

/// Lists `root` if it is a file, or else the `.yaml`, `.yml` and `.json` files below it. Hidden files are skipped.
pub fn list(root: &Path) -> Result<Listing, FileError> {
    let mut listing = Listing::new();
    let mut pending = vec![(root.to_owned(), 0)];
    while let Some((path, depth)) = pending.pop() {
        let failed = |error| FileError::new(&path, None, error);
        let metadata = match fs::metadata(&path) {
            Err(error) if depth > 0 && error.kind() == std::io::ErrorKind::NotFound => continue,
            other => other.map_err(failed)?,
        };
        if metadata.is_dir() && depth < MAX_DEPTH {
            for entry in fs::read_dir(&path).map_err(failed)? {
                let entry = entry.map_err(failed)?;
                if !entry.file_name().as_encoded_bytes().starts_with(b".") {
                    pending.push((entry.path(), depth + 1));
                }
            }
        } else if depth == 0 || (metadata.is_file() && is_manifest(&path)) {
            let changed = (metadata.ctime(), metadata.ctime_nsec());
            listing.insert(path, FileVersion { inode: metadata.ino(), size: metadata.size(), changed });
        }
    }
    Ok(listing)
}

fn is_manifest(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| ["yaml", "yml", "json"].iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// Returns the first definition of each object, and each duplicate paired with that first definition.
pub fn first_of_each<'a>(objects: impl Iterator<Item = &'a Object>) -> (Vec<Object>, Vec<(&'a Object, &'a Object)>) {
    let (mut first, mut duplicates) = (HashMap::new(), Vec::new());
    for object in objects {
        let earlier = *first.entry(&object.id).or_insert(object);
        // Manifests often repeat their Namespace.
        if !std::ptr::eq(earlier, object) && object.id.kind != super::Kind::Namespace {
            duplicates.push((object, earlier));
        }
    }
    (first.into_values().cloned().collect(), duplicates)
}

struct FileWatcher {
    root: PathBuf,
    listing: Listing,
    last_good: BTreeMap<PathBuf, Vec<Object>>,
}

/// Loads `root` and keeps watching it. An invalid file is an error at startup, because it has no earlier valid version.
pub fn watch(root: &Path, changes: Changes) -> Result<(), FileError> {
    let mut files = FileWatcher { root: root.into(), listing: Listing::new(), last_good: BTreeMap::new() };
    if let Some(error) = files.load(list(root)?).into_iter().next() {
        return Err(error);
    }
    let thread = std::thread::Builder::new().name("files".into()).spawn(move || files.follow(&changes));
    thread.map(drop).map_err(|error| FileError::new(root, None, error))
}

impl FileWatcher {
    fn follow(mut self, changes: &Changes) {
        let (wake, woken) = mpsc::sync_channel(1);
        let _watcher = self.subscribe(wake.clone()).inspect_err(|error| {
            tracing::warn!(%error, "no file system events; looking for changes once a second");
        });
        let mut last_error = None;
        loop {
            let (change, next_expiry) = self.change();
            if changes.blocking_send(change).is_err() {
                return;
            }
            let listing = loop {
                match self.stable_listing() {
                    Ok(listing) if listing != self.listing => break listing,
                    _ if next_expiry.is_some_and(|time| time <= Timestamp::now()) => break self.listing.clone(),
                    Ok(_) => last_error = None,
                    Err(error) if last_error.replace(error.clone()).as_ref() != Some(&error) => log_load_error(&error),
                    Err(_) => {}
                }
                let _ = woken.recv_timeout(POLL_INTERVAL);
                std::thread::sleep(DEBOUNCE);
            };
            self.load(listing).iter().for_each(log_load_error);
        }
    }

    fn subscribe(&self, wake: mpsc::SyncSender<()>) -> notify::Result<impl Watcher + use<>> {
        let mut watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
            if !event.is_ok_and(|event| event.kind.is_access()) {
                let _ = wake.try_send(());
            }
        })?;
        let root = std::path::absolute(&self.root)?;
        match root.parent().filter(|_| !root.is_dir()) {
            Some(folder) => watcher.watch(folder, RecursiveMode::NonRecursive)?,
            None => watcher.watch(&root, RecursiveMode::Recursive)?,
        }
        Ok(watcher)
    }

    /// Scans until two consecutive listings are equal.
    fn stable_listing(&self) -> Result<Listing, FileError> {
        let mut listing = list(&self.root)?;
        while listing != self.listing {
            let lost = self
                .listing
                .iter()
                .any(|(path, old)| old.size > 0 && listing.get(path).is_none_or(|new| new.size == 0));
            std::thread::sleep(if lost { DEBOUNCE_AFTER_REMOVAL } else { DEBOUNCE });
            if std::mem::replace(&mut listing, list(&self.root)?) == listing {
                break;
            }
        }
        Ok(listing)
    }

    fn load(&mut self, listing: Listing) -> Vec<FileError> {
        self.last_good.retain(|path, _| listing.contains_key(path));
        let mut errors = Vec::new();
        for path in listing.keys().filter(|path| self.listing.get(*path) != listing.get(*path)) {
            match Manifest::open(path).and_then(|manifest| manifest.objects()) {
                Ok(objects) => drop(self.last_good.insert(path.clone(), objects)),
                Err(error) => errors.push(error),
            }
        }
        self.listing = listing;
        errors
    }

    /// Returns all objects, and the time at which the next Lease expires.
    fn change(&self) -> (Change, Option<Timestamp>) {
        let (mut objects, duplicates) = first_of_each(self.last_good.values().flatten());
        for (duplicate, _) in duplicates {
            let file = duplicate.origin.as_ref().map(|origin| origin.file.display().to_string());
            tracing::warn!(object = %duplicate.id, file, "defined more than once; the first definition counts");
        }
        let next_expiry = objects.iter_mut().filter_map(|object| object.update_liveness(Timestamp::now(), None)).min();
        (Change::Loaded(objects), next_expiry)
    }
}

fn log_load_error(FileError { file, line, cause }: &FileError) {
    tracing::error!(file = %file.display(), line, cause, "cannot load a manifest; keeping its last good content");
}
