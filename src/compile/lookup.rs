//! Looks up the Services, Secrets and Leases that a spec names.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{
    api::{Problem, Reason},
    key::Key,
    source::{Content, Id, Kind, Object, Objects, Part, Secret},
    tls::{Authorities, KeyPair},
};

/// One compilation's view of other objects. It notes what it has read, and what was wrong with that.
pub struct Lookup<'a> {
    pub objects: &'a Objects,
    pub hash: u64,
    /// Those that leave something to go on with. The others are returned as errors.
    pub problems: Vec<Problem>,
}

impl<'a> Lookup<'a> {
    pub fn new(subject: &Object, objects: &'a Objects) -> Self {
        Self { objects, hash: subject.hash, problems: Vec::new() }
    }

    pub fn read(&mut self, object: &Object) {
        self.hash = xxh3_64_with_seed(&object.hash.to_le_bytes(), self.hash);
    }

    /// `reason` and `field` are for when it is not there.
    pub fn get(&mut self, id: &Id, reason: Reason, field: &str) -> Result<&'a Content, Problem> {
        let object = self.objects.get(id).inspect(|object| self.read(object));
        let why = match object.map(|object| (object.problem(), &object.content)) {
            Some((None, content)) => return Ok(content),
            Some((Some(problem), _)) => format!("is invalid: {problem}"),
            None => self.objects.absence(id).unwrap_or("does not exist").into(),
        };
        Err(Problem::new(reason, field, format_args!("{id} {why}")))
    }

    pub fn secret(&mut self, key: &Key, field: &str) -> Result<&'a Secret, Problem> {
        match self.get(&Id::new(Kind::Secret, key), Reason::SecretNotFound, field)? {
            Content::Secret(secret) => Ok(secret),
            _ => Err(Problem::new(Reason::SecretInvalid, field, format_args!("{key} is not a Secret"))),
        }
    }

    pub fn key_pair(&mut self, key: &Key, field: &str) -> Result<KeyPair, Problem> {
        self.secret(key, field).and_then(|secret| self.usable(&secret.pair, key, field))
    }

    pub fn authorities(&mut self, key: &Key, field: &str) -> Result<Authorities, Problem> {
        self.secret(key, field).and_then(|secret| self.usable(&secret.authorities, key, field))
    }

    fn usable<T: Clone>(&mut self, Part { good, flaw }: &Part<T>, key: &Key, field: &str) -> Result<T, Problem> {
        let problem = |more| {
            let flaw = flaw.as_deref().unwrap_or_default();
            Problem::new(Reason::SecretInvalid, field, format_args!("Secret {key}: {flaw}{more}"))
        };
        let good = good.clone().ok_or_else(|| problem(""))?;
        self.problems.extend(flaw.is_some().then(|| problem("; its last good content stays in use")));
        Ok(good)
    }
}
