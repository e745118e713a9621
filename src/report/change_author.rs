//! Identifies who made a change.

use std::{
    collections::HashMap,
    fmt,
    sync::Mutex,
    time::{Duration, Instant},
};

use crate::{
    mutex::lock,
    source::{Id, Object},
};

const API: &str = "brolly-api";
/// The API server's limit on the length of a field manager's name.
const MAX_MANAGER: usize = 128;
/// How long a change may take to arrive through the watch.
const PENDING_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Author {
    pub user: Option<String>,
    pub address: Option<String>,
    /// The field manager, or the file.
    pub via: Option<String>,
}

impl Author {
    pub fn at_api(user: Option<&str>, address: std::net::IpAddr) -> Self {
        Self { user: user.map(Into::into), address: Some(address.to_string()), via: Some(API.into()) }
    }

    /// The field manager to write with. Its name carries the author to every replica without a field in the object.
    pub fn field_manager(&self) -> String {
        let text = |part: &Option<String>| part.clone().unwrap_or_default();
        super::truncate(&format!("{API} {} {}", text(&self.address), text(&self.user)), MAX_MANAGER)
    }

    /// The author of the change from `old` to `new`.
    pub(super) fn of(old: Option<&Object>, new: &Object) -> Self {
        let Some(stored) = &new.stored else { return Self::of_file(new) };
        // Removing a field may update no manager's entry. Do not attribute such a change to the previous writer.
        let earlier = old.and_then(|old| old.stored.as_ref()).map_or(&[][..], |old| &old.writers);
        let just_now = jiff::Timestamp::now().as_second() - 2;
        let writers = stored.writers.iter().filter(|writer| !earlier.contains(writer) || writer.1 >= just_now);
        let manager = writers.max_by_key(|writer| (!earlier.contains(writer), writer.1)).map(|(manager, _)| &**manager);
        let mut author = match manager.map(|manager| manager.splitn(3, ' ').collect::<Vec<_>>()).as_deref() {
            Some([API, address, user]) => {
                Self { user: Some((*user).into()), address: Some((*address).into()), via: Some(API.into()) }
            }
            _ => Self { via: manager.map(Into::into), ..Self::default() },
        };
        author.user = stored.changed_by.as_deref().map(Into::into).or(author.user);
        author
    }

    pub(super) fn of_file(object: &Object) -> Self {
        Self { via: object.origin.as_ref().map(|origin| origin.file.display().to_string()), ..Self::default() }
    }
}

/// Formats as ` by alice from 10.0.0.1 with kubectl`, with the leading space. Unknown parts are left out.
impl fmt::Display for Author {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts =
            [("by", &self.user), ("from", &self.address), (if self.user.is_some() { "with" } else { "by" }, &self.via)];
        parts.into_iter().try_for_each(|(word, part)| part.iter().try_for_each(|part| write!(f, " {word} {part}")))
    }
}

/// The authors of this process's pending changes that record no author in the object: deletions and edits of files.
#[derive(Default)]
pub struct PendingAuthors(Mutex<HashMap<Id, (Author, Instant)>>);

impl PendingAuthors {
    pub fn insert(&self, id: Id, author: Author) {
        let mut all = lock(&self.0);
        all.retain(|_, (_, since)| since.elapsed() < PENDING_TIMEOUT);
        all.insert(id, (author, Instant::now()));
    }

    pub fn take(&self, id: &Id) -> Option<Author> {
        let (author, since) = lock(&self.0).remove(id)?;
        (since.elapsed() < PENDING_TIMEOUT).then_some(author)
    }
}
