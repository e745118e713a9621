//! JSON that is stored compressed, for the status of objects. As text, statuses would take more memory than specs.

use serde::de::DeserializeOwned;
use serde_json::Value;

const ZSTD_LEVEL: i32 = 1;

#[derive(Clone, Debug, Default)]
pub struct CompressedJson(Box<[u8]>);

impl CompressedJson {
    pub fn new(value: &Value) -> Self {
        let compressed = zstd::bulk::compress(value.to_string().as_bytes(), ZSTD_LEVEL);
        // A copy, because an allocator may keep the whole block of a `Vec` that is shrunk.
        Self(compressed.expect("compressing to memory does not fail").as_slice().into())
    }

    /// `None` if there is no JSON, or if it is not a `T`.
    pub fn decode<T: DeserializeOwned>(&self) -> Option<T> {
        let length = zstd::zstd_safe::get_frame_content_size(&self.0).ok()??;
        serde_json::from_slice(&zstd::bulk::decompress(&self.0, length.try_into().ok()?).ok()?).ok()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_status_shrinks_and_comes_back_whole() {
        let condition = |kind| json!({"type": kind, "status": "True", "lastTransitionTime": "2026-01-01T00:00:00Z"});
        let status = json!({"conditions": (["Accepted", "ResolvedRefs", "Ready", "Größe"].map(condition))});
        let compressed = CompressedJson::new(&status);
        assert!(compressed.0.len() < status.to_string().len() * 2 / 3);
        assert_eq!(compressed.decode(), Some(status));
        assert_eq!(compressed.decode::<u32>(), None);
        assert_eq!(CompressedJson::default().decode::<Value>(), None);
    }
}
