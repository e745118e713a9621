//! Follows a manifest file, or a folder of them.
//!
//! File system events only prompt a new look at the files. What changed is judged from that look, through symlinks,
//! so editors' renames and a ConfigMap's swap of its `..data` link need no cases of their own.

pub mod manifest;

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
/// For file systems that send no events.
const POLL: Duration = Duration::from_secs(1);
const SETTLE: Duration = Duration::from_millis(20);
/// A file that is gone or empty is more likely in the middle of being saved.
const SETTLE_AFTER_LOSS: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, PartialEq)]
pub struct Stamp {
    inode: u64,
    size: u64,
    changed: (i64, i64),
}

pub type Listing = BTreeMap<PathBuf, Stamp>;

/// The file itself, or the `.yaml`, `.yml` and `.json` files in and below the folder, hidden ones aside.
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
            listing.insert(path, Stamp { inode: metadata.ino(), size: metadata.size(), changed });
        }
    }
    Ok(listing)
}

fn is_manifest(path: &Path) -> bool {
    path.extension()
        .is_some_and(|extension| ["yaml", "yml", "json"].iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

/// Splits objects into the first of each identity and the repeats, each with the one that it repeats.
pub fn first_of_each<'a>(objects: impl Iterator<Item = &'a Object>) -> (Vec<Object>, Vec<(&'a Object, &'a Object)>) {
    let (mut first, mut repeats) = (HashMap::new(), Vec::new());
    for object in objects {
        let earlier = *first.entry(&object.id).or_insert(object);
        if !std::ptr::eq(earlier, object) {
            repeats.push((object, earlier));
        }
    }
    (first.into_values().cloned().collect(), repeats)
}

struct Files {
    root: PathBuf,
    listing: Listing,
    last_good: BTreeMap<PathBuf, Vec<Object>>,
}

/// Loads `root` and keeps following it. At the start there is no last good content, so a bad file is an error.
pub fn watch(root: &Path, changes: Changes) -> Result<(), FileError> {
    let mut files = Files { root: root.into(), listing: Listing::new(), last_good: BTreeMap::new() };
    if let Some(error) = files.load(list(root)?).into_iter().next() {
        return Err(error);
    }
    let thread = std::thread::Builder::new().name("files".into()).spawn(move || files.follow(&changes));
    thread.map(drop).map_err(|error| FileError::new(root, None, error))
}

impl Files {
    fn follow(mut self, changes: &Changes) {
        let (nudge, nudged) = mpsc::sync_channel(1);
        let _watcher = self.subscribe(nudge.clone()).inspect_err(|error| {
            tracing::warn!(%error, "no file system events; looking for changes once a second");
        });
        let mut complaint = None;
        loop {
            let (change, next_expiry) = self.change();
            if changes.blocking_send(change).is_err() {
                return;
            }
            let listing = loop {
                match self.settled() {
                    Ok(listing) if listing != self.listing => break listing,
                    _ if next_expiry.is_some_and(|time| time <= Timestamp::now()) => break self.listing.clone(),
                    Ok(_) => complaint = None,
                    Err(error) if complaint.replace(error.clone()).as_ref() != Some(&error) => complain(&error),
                    Err(_) => {}
                }
                let _ = nudged.recv_timeout(POLL);
                std::thread::sleep(SETTLE);
            };
            self.load(listing).iter().for_each(complain);
        }
    }

    fn subscribe(&self, nudge: mpsc::SyncSender<()>) -> notify::Result<impl Watcher + use<>> {
        let mut watcher = notify::recommended_watcher(move |event: notify::Result<notify::Event>| {
            if !event.is_ok_and(|event| event.kind.is_access()) {
                let _ = nudge.try_send(());
            }
        })?;
        let root = std::path::absolute(&self.root)?;
        match root.parent().filter(|_| !root.is_dir()) {
            Some(folder) => watcher.watch(folder, RecursiveMode::NonRecursive)?,
            None => watcher.watch(&root, RecursiveMode::Recursive)?,
        }
        Ok(watcher)
    }

    /// The listing, once it has stopped changing.
    fn settled(&self) -> Result<Listing, FileError> {
        let mut listing = list(&self.root)?;
        while listing != self.listing {
            let lost = self
                .listing
                .iter()
                .any(|(path, old)| old.size > 0 && listing.get(path).is_none_or(|new| new.size == 0));
            std::thread::sleep(if lost { SETTLE_AFTER_LOSS } else { SETTLE });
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

    /// Also returns when the first of the Leases runs out.
    fn change(&self) -> (Change, Option<Timestamp>) {
        let (mut objects, repeats) = first_of_each(self.last_good.values().flatten());
        for (repeat, _) in repeats {
            let file = repeat.origin.as_ref().map(|origin| origin.file.display().to_string());
            tracing::warn!(object = %repeat.id, file, "defined more than once; the first definition counts");
        }
        let next_expiry = objects.iter_mut().filter_map(|object| object.update_liveness(Timestamp::now(), None)).min();
        (Change::Loaded(objects), next_expiry)
    }
}

fn complain(FileError { file, line, cause }: &FileError) {
    tracing::error!(file = %file.display(), line, cause, "cannot load a manifest; keeping its last good content");
}
