//! Parses an htpasswd file and checks passwords against it.

use std::{collections::BTreeMap, fmt, sync::LazyLock};

use arc_swap::ArcSwapOption;
use aws_lc_rs::{constant_time::verify_slices_are_equal, digest, hmac};
use base64::prelude::*;
use md5::{Digest, Md5};
use regex::Regex;
use sha_crypt::{PasswordVerifier, ShaCrypt};

pub struct Users {
    by_name: BTreeMap<Vec<u8>, User>,
    /// The HMAC key for cached passwords. It is random, so the cache is useless outside this process.
    key: hmac::Key,
}

struct User {
    hash: String,
    /// The HMAC of the last correct password. Browsers send the password with every request, and only the first check
    /// should be slow.
    cached: ArcSwapOption<hmac::Tag>,
}

/// The hash formats of `htpasswd` and `openssl passwd`, limited to costs that take a few seconds at most.
static HASH: LazyLock<Regex> = LazyLock::new(|| {
    let kinds = [
        r"\$2[aby]\$(0[4-9]|1[0-5])\$[./0-9A-Za-z]{53}",
        r"\$(apr1|1)\$[^$]{0,8}\$[./0-9A-Za-z]{22}",
        r"\$[56]\$(rounds=[1-9][0-9]{3,5}\$)?[./0-9A-Za-z]{1,16}\$([./0-9A-Za-z]{43}){1,2}",
        r"\{SHA\}[+/0-9A-Za-z]{27}=",
    ];
    Regex::new(&format!("^({})$", kinds.join("|"))).expect("a valid pattern")
});

impl Users {
    /// Errors never quote the file, because it is secret.
    pub fn parse(file: &[u8]) -> Result<Self, String> {
        let (text, mut by_name) = (std::str::from_utf8(file).or(Err("the file is not UTF-8"))?, BTreeMap::new());
        let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..);
        for (line, number) in lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#')) {
            let mut fields = line.split(':');
            let Some((name, hash)) = fields.next().zip(fields.next()).filter(|(_, hash)| HASH.is_match(hash)) else {
                return Err(format!(
                    "line {number} is not user:hash, with bcrypt (of cost 15 at most), apr1, SHA-crypt or {{SHA}}"
                ));
            };
            by_name.entry(name.into()).or_insert(User { hash: hash.into(), cached: ArcSwapOption::empty() });
        }
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &aws_lc_rs::rand::SystemRandom::new())
            .or(Err("the system random number generator failed"))?;
        if by_name.is_empty() { Err("the file has no users".into()) } else { Ok(Self { by_name, key }) }
    }

    pub(super) fn is_cached(&self, user: &[u8], password: &[u8]) -> bool {
        let tag = hmac::sign(&self.key, password);
        let cached = self.by_name.get(user).and_then(|user| user.cached.load_full());
        cached.is_some_and(|known| constant_time_eq((*known).as_ref(), tag.as_ref()))
    }

    /// Computes the slow hash. An unknown user takes as long as a known one, so timing does not reveal user names.
    pub(super) fn verify(&self, name: &[u8], password: &[u8]) -> bool {
        let user = self.by_name.get(name);
        let valid = user.or(self.by_name.values().next()).is_some_and(|user| matches(&user.hash, password));
        let user = user.filter(|_| valid);
        user.inspect(|user| user.cached.store(Some(hmac::sign(&self.key, password).into()))).is_some()
    }
}

fn constant_time_eq(a: &[u8], b: &[u8]) -> bool {
    verify_slices_are_equal(a, b).is_ok()
}

fn matches(hash: &str, password: &[u8]) -> bool {
    match hash.split('$').collect::<Vec<_>>()[..] {
        [_, kind @ ("apr1" | "1"), salt, sum] => {
            constant_time_eq(&md5_crypt(kind, salt.as_bytes(), password), sum.as_bytes())
        }
        [_, "5" | "6", ..] => ShaCrypt::default().verify_password(password, hash).is_ok(),
        [_, _, ..] => bcrypt::verify(password, hash).unwrap_or(false),
        _ => {
            let sum = BASE64_STANDARD.encode(digest::digest(&digest::SHA1_FOR_LEGACY_USE_ONLY, password));
            constant_time_eq(format!("{{SHA}}{sum}").as_bytes(), hash.as_bytes())
        }
    }
}

/// MD5-crypt (apr1). It is weak, but it is the default of `htpasswd`.
fn md5_crypt(kind: &str, salt: &[u8], password: &[u8]) -> Vec<u8> {
    let md5 = |parts: &[&[u8]]| Md5::digest(parts.concat());
    let filler: Vec<u8> = md5(&[password, salt, password]).into_iter().cycle().take(password.len()).collect();
    let bits = (0..usize::BITS - password.len().leading_zeros()).map(|bit| password.len() >> bit & 1);
    let marks: Vec<u8> = bits.map(|bit| if bit == 1 { 0 } else { password[0] }).collect();
    let start = md5(&[password, b"$", kind.as_bytes(), b"$", salt, &filler, &marks]);
    let sum = (0..1000).fold(start, |sum, round| {
        let (first, last) = if round % 2 == 1 { (password, &sum[..]) } else { (&sum[..], password) };
        md5(&[first, if round % 3 > 0 { salt } else { b"" }, if round % 7 > 0 { password } else { b"" }, last])
    });

    const DIGITS: &[u8] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    let groups: [&[usize]; 6] = [&[0, 6, 12], &[1, 7, 13], &[2, 8, 14], &[3, 9, 15], &[4, 10, 5], &[11]];
    let encode = |group: &[usize]| {
        let value = group.iter().fold(0, |value, at| value << 8 | usize::from(sum[*at]));
        (0..=group.len()).map(move |digit| DIGITS[value >> (6 * digit) & 63])
    };
    groups.into_iter().flat_map(encode).collect()
}

impl PartialEq for Users {
    fn eq(&self, other: &Self) -> bool {
        let [ours, theirs] = [self, other].map(|users| users.by_name.iter().map(|(name, user)| (name, &user.hash)));
        ours.eq(theirs)
    }
}

impl fmt::Debug for Users {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} users", self.by_name.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Made by `openssl passwd`, `openssl sha1` and libxcrypt.
    const FILE: &str = "
        apr1:$apr1$zX0/uTE1$HpbyJa59sGobuBVHxJab7/
        md5:$1$fivszwAA$0WSjsJme3lkfWAQt5b0.a1
        sha256:$5$r7IGPXUD1OVvT6cm$HnDNGece8iIC0xXiZpYHgmSylMhcKs.o2OU03eFkTtC
        sha512:$6$9R0YNfGx0rlMLIoI$qoeighajJ23KFXicimw9hO0pyDW5hYrpCzjXBRsZpaKzq2KF64A2PADV1hsRuRdZ3QjG064Z/wKw3mWpI2Xix/
        bcrypt:$2b$04$DVPOZDZ./J2jbjstrI92r.0Ijo/8XHd04ivOOmkc.DMwf7gLH/Umq
        sha1:{SHA}GeALEAdUnjLIzOlQglwEk6OXmsM=";

    #[test]
    fn every_kind_of_hash_takes_its_password_and_no_other() {
        let (users, password) = (Users::parse(FILE.as_bytes()).unwrap(), "a rather long pass:wörd".as_bytes());
        assert_eq!(users.by_name.len(), 6);
        for name in users.by_name.keys() {
            assert!(
                !users.verify(name, b"") && !users.verify(name, &password[1..]) && !users.is_cached(name, password)
            );
            assert!(users.verify(name, password), "{}", String::from_utf8_lossy(name));
            assert!(users.is_cached(name, password) && !users.is_cached(name, b"other"));
        }
        assert!(!users.verify(b"stranger", password) && !users.is_cached(b"stranger", password));
    }

    #[test]
    fn a_line_that_is_no_hash_is_named_and_not_repeated() {
        let error = Users::parse(b"# staff\r\n\r\nann:hunter2\r\n").unwrap_err();
        assert!(error.starts_with("line 3 is not user:hash") && !error.contains("hunter2"));
    }
}
