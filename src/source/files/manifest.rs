//! Reads objects from a YAML or JSON manifest.

mod lines;

use std::{borrow::Cow, fmt, io::Read, path::Path, sync::Arc};

use encoding_rs::{Encoding, UTF_8};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
pub use lines::Lines;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json};

use crate::{
    api,
    api::{ObjectName, Problem},
    source::object::{
        Kind, Object, Origin,
        decode::{decode, drop_nulls, suggest},
        metadata,
    },
};

const MAX_BYTES: u64 = 128 << 20;

/// Why a whole file is unusable.
#[derive(Clone, Debug, PartialEq)]
pub struct FileError {
    pub file: Arc<Path>,
    pub line: Option<u64>,
    pub cause: String,
}

impl FileError {
    pub fn new(file: &Path, line: Option<u64>, cause: impl fmt::Display) -> Self {
        Self { file: file.into(), line, cause: cause.to_string() }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", self.file.display(), self.cause)
    }
}

impl std::error::Error for FileError {}

pub struct Manifest {
    file: Arc<Path>,
    text: String,
}

impl Manifest {
    pub fn open(file: &Path) -> Result<Self, FileError> {
        Self::read(file, std::fs::File::open(file).map_err(|error| FileError::new(file, None, error))?)
    }

    /// Reads UTF-8, or UTF-16 with a byte-order mark. `file` is used only in messages.
    pub fn read(file: &Path, input: impl Read) -> Result<Self, FileError> {
        let mut bytes = Vec::new();
        input.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(|error| FileError::new(file, None, error))?;
        if bytes.len() as u64 > MAX_BYTES {
            return Err(FileError::new(file, None, format_args!("larger than the limit of {} MiB", MAX_BYTES >> 20)));
        }
        let (encoding, bom_length) = Encoding::for_bom(&bytes).unwrap_or((UTF_8, 0));
        let (text, has_errors) = encoding.decode_without_bom_handling(&bytes[bom_length..]);
        if let Some(at) = text.find(|c| c == '\0' || (has_errors && c == char::REPLACEMENT_CHARACTER)) {
            let line = text[..at].matches('\n').count() as u64 + 1;
            return Err(FileError::new(
                file,
                Some(line),
                format_args!("not valid {}; save the file as UTF-8", encoding.name()),
            ));
        }
        // Concatenated files may each start with a byte-order mark.
        Ok(Self { file: file.into(), text: text.replace("\n\u{feff}", "\n") })
    }

    pub fn file(&self) -> &Path {
        &self.file
    }

    /// The objects of the kinds that Brolly reads. Other kinds are skipped.
    pub fn objects(&self) -> Result<Vec<Object>, FileError> {
        // Decode each object as it is parsed. Holding them all as JSON values would take many times the memory.
        let decoded = self.each()?.map(|(origin, Decoded(decoded))| match decoded {
            Ok(object) => Ok(object.map(|object| Object { origin: Some(origin), ..object })),
            Err(problem) => Err(FileError::new(&self.file, self.lines().find(&origin, &problem.field), problem)),
        });
        decoded.filter_map(Result::transpose).collect()
    }

    /// The objects of every kind as JSON, with each `kind: List` expanded into its items.
    pub fn items(&self) -> Result<Vec<(Origin, Value)>, FileError> {
        Ok(self.each::<Value>()?.collect())
    }

    /// Parses the file again, so call it only when there is something to report.
    pub fn lines(&self) -> Lines {
        Lines::new(self.documents().unwrap_or_default())
    }

    fn each<T: From<Value>>(&self) -> Result<impl Iterator<Item = (Origin, T)>, FileError> {
        let documents = self.documents::<Items<T>>()?.into_iter().enumerate();
        Ok(documents.flat_map(move |(document, Items(items))| {
            items.into_iter().map(move |(item, value)| (Origin { file: self.file.clone(), document, item }, value))
        }))
    }

    fn documents<T: DeserializeOwned>(&self) -> Result<Vec<T>, FileError> {
        // `kubectl` and `jq` accept a sequence of JSON objects, which is not valid YAML.
        let text = separate_json(&self.text);
        // Keep the limit on alias expansion, and scale the other limits with the size of the file.
        let mut budget = serde_saphyr::Budget::default();
        budget.max_documents = usize::MAX;
        budget.max_events += self.text.len();
        budget.max_nodes += self.text.len();
        budget.max_total_scalar_bytes += self.text.len();
        budget.enforce_alias_anchor_ratio = false;
        let mut options = serde_saphyr::Options::default();
        options.budget = Some(budget);
        options.with_snippet = false;
        serde_saphyr::from_str_multiple_with_options(&text, options).map_err(|error| {
            let cause = error.render_with_formatter(&serde_saphyr::UserMessageFormatter);
            FileError::new(&self.file, error.location().map(|at| at.line()), cause)
        })
    }
}

/// The objects in one document, each with its index if the document is a list.
#[derive(Deserialize)]
#[serde(from = "Value", bound = "T: From<Value>")]
struct Items<T>(Vec<(Option<usize>, T)>);

impl<T: From<Value>> From<Value> for Items<T> {
    fn from(mut document: Value) -> Self {
        let is_list = document["kind"].as_str().is_some_and(|kind| kind.ends_with("List"));
        Self(match document.get_mut("items").filter(|_| is_list).map(Value::take) {
            Some(Value::Array(items)) => (0..).map(Some).zip(items.into_iter().map(T::from)).collect(),
            _ => vec![(None, document.into())],
        })
    }
}

struct Decoded(Result<Option<Object>, Problem>);

impl From<Value> for Decoded {
    fn from(value: Value) -> Self {
        Self(object(value))
    }
}

/// Inserts `---` before each JSON value that starts a line, except the first. Line numbers do not change.
fn separate_json(text: &str) -> Cow<'_, str> {
    let values = serde_json::Deserializer::from_str(text).into_iter::<&serde_json::value::RawValue>();
    match values.collect::<Result<Vec<_>, _>>() {
        Ok(values) if values.len() > 1 => {
            let (mut separated, mut rest) = (String::new(), text);
            for value in values.iter().map(|value| value.get()) {
                let gap = &rest[..rest.len() - rest.trim_start().len()];
                separated.extend([gap, if gap.ends_with('\n') { "--- " } else { "" }, value]);
                rest = &rest[gap.len() + value.len()..];
            }
            separated.into()
        }
        _ => text.into(),
    }
}

/// `None` for a kind that Brolly does not read.
pub fn object(mut value: Value) -> Result<Option<Object>, Problem> {
    drop_nulls(&mut value);
    let text = |field| value[field].as_str().ok_or_else(|| Problem::invalid(field, "is required of every object"));
    let Some(kind) = kind(text("apiVersion")?, text("kind")?)? else { return Ok(None) };
    let metadata = match kind {
        // Most ConfigMaps in a manifest belong to other programs, so a malformed one is skipped and is no error.
        Kind::ConfigMap => {
            let identity = json!({"name": value["metadata"]["name"], "namespace": value["metadata"]["namespace"]});
            let Ok(metadata) = valid_metadata(identity) else { return Ok(None) };
            metadata
        }
        Kind::Namespace => {
            let Ok(metadata) = valid_metadata(value["metadata"].clone()) else { return Ok(None) };
            metadata
        }
        _ => valid_metadata(value.get_mut("metadata").map_or(json!({}), Value::take))?,
    };
    Ok(Some(Object { stored: None, ..decode(kind, &metadata, value) }))
}

fn valid_metadata(value: Value) -> Result<ObjectMeta, Problem> {
    let metadata = metadata::decode_written(value)?;
    let name = metadata.name.as_ref().ok_or_else(|| Problem::invalid("metadata.name", "is required"))?;
    name.parse::<ObjectName>().map_err(|why| Problem::invalid("metadata.name", why))?;
    if let Some(namespace) = metadata.namespace.as_ref().filter(|namespace| !namespace.is_empty()) {
        namespace.parse::<ObjectName>().map_err(|why| Problem::invalid("metadata.namespace", why))?;
    }
    Ok(metadata)
}

fn kind(api_version: &str, name: &str) -> Result<Option<Kind>, Problem> {
    let named = Kind::ALL.into_iter().chain(Kind::GATEWAY_API).find(|kind| kind.to_string() == name);
    let group = api_version.split('/').next().unwrap_or_default();
    match named {
        Some(kind) if kind.api_version() == api_version => Ok(Some(kind)),
        // The older versions of Gateway API have the same fields.
        Some(kind) if kind.is_gateway_api() && group == kind.group() => Ok(Some(kind)),
        Some(kind) if kind.is_custom() && (group == api_version || strsim::levenshtein(group, api::GROUP) <= 3) => {
            Err(Problem::invalid("apiVersion", format_args!("a {kind} is {}, not {api_version}", kind.api_version())))
        }
        Some(Kind::Ingress) if ["extensions", "networking.k8s.io"].contains(&group) => Err(Problem::invalid(
            "apiVersion",
            format_args!("an Ingress is networking.k8s.io/v1; Kubernetes has removed {api_version}"),
        )),
        None if group == api::GROUP => {
            let known: Vec<String> =
                Kind::ALL.into_iter().filter(|kind| kind.is_custom()).map(|kind| kind.to_string()).collect();
            let hint = suggest(name, &known.iter().map(String::as_str).collect::<Vec<_>>());
            Err(Problem::invalid("kind", format_args!("{name:?} is not a kind of {group}; {hint}")))
        }
        _ => Ok(None),
    }
}
