//! The demo's manifest file, which replaces the API server. An edit is written to the file, which is then reloaded.

use std::path::PathBuf;

use http::StatusCode;
use serde_json::Value;

use super::edit::Edit;
use crate::{
    admin::error::{Error, Result},
    source::{Id, manifest, manifest::Manifest},
};

pub struct DemoFile(pub PathBuf);

impl DemoFile {
    /// Two edits cannot overlap, because this function is synchronous and the admin port has one thread.
    pub(super) fn write(&self, id: &Id, edit: &Edit, dry_run: bool) -> Result<Value> {
        let items = Manifest::open(&self.0).and_then(|manifest| manifest.items()).map_err(Error::unavailable)?;
        let mut all: Vec<Value> = items.into_iter().map(|(_, value)| value).collect();
        let at = all.iter().position(|value| {
            manifest::object(value.clone()).is_ok_and(|object| object.is_some_and(|it| it.id == *id))
        });
        let result = match (edit, at) {
            (Edit::Create(_), Some(_)) => {
                return Err(Error::new(StatusCode::CONFLICT, format_args!("{id} already exists")));
            }
            (Edit::Create(manifest), None) => all.push_mut(manifest.clone()).clone(),
            (_, None) => return Err(Error::not_found(id)),
            (Edit::Delete, Some(at)) => all.remove(at),
            (Edit::Patch(patch), Some(at)) => {
                json_patch::merge(&mut all[at], patch);
                all[at].clone()
            }
            (Edit::Replace(spec, _), Some(at)) => {
                all[at]["spec"] = spec.clone();
                all[at].clone()
            }
        };
        if !dry_run {
            let (text, temporary) =
                (serde_saphyr::to_string_multiple(&all).map_err(Error::invalid)?, self.0.with_extension("new"));
            std::fs::write(&temporary, text)
                .and_then(|()| std::fs::rename(temporary, &self.0))
                .map_err(Error::unavailable)?;
        }
        Ok(result)
    }
}
