//! Merges the status that Brolly wants into the stored one, and leaves what other controllers wrote as it is.

use serde_json::{Map, Value, json};

use crate::api::gateway::ConditionType;

/// The lengths that the CRDs allow.
const MAX_PARENTS: usize = 32;
const MAX_ANCESTORS: usize = 16;

pub struct Merge<'a> {
    pub controller: &'a str,
    pub generation: i64,
    /// The `lastTransitionTime` of a condition that changes.
    pub now: &'a str,
}

impl Merge<'_> {
    /// The fields of the status that must change, each with its whole new value.
    pub fn changes(&self, stored: &Value, wanted: &Value) -> Map<String, Value> {
        let changed = wanted.as_object().into_iter().flatten().filter_map(|(field, wanted)| {
            let old = &stored[field];
            let new = match field.as_str() {
                "conditions" => self.conditions(old, wanted),
                "listeners" => items(wanted).iter().map(|it| self.entry(find(old, it, &["name"]), it)).collect(),
                "parents" => self.shared_list(old, wanted, "parentRef", MAX_PARENTS),
                "ancestors" => self.shared_list(old, wanted, "ancestorRef", MAX_ANCESTORS),
                _ => wanted.clone(),
            };
            let stays_empty = old.is_null() && new == json!([]);
            (new != *old && !stays_empty).then(|| (field.clone(), new))
        });
        changed.collect()
    }

    /// A list in which every controller has entries of its own. Entries keep their places.
    fn shared_list(&self, old: &Value, wanted: &Value, reference: &str, limit: usize) -> Value {
        let mut missing = Vec::from_iter(items(wanted));
        let mut merged = Vec::new();
        for entry in items(old) {
            if entry["controllerName"] != self.controller {
                merged.push(entry.clone());
            } else if let Some(at) = missing.iter().position(|it| it[reference] == entry[reference]) {
                merged.push(self.own_entry(entry, missing.remove(at)));
            }
        }
        let room = limit.saturating_sub(merged.len());
        merged.extend(missing.into_iter().take(room).map(|it| self.own_entry(&Value::Null, it)));
        merged.into()
    }

    fn own_entry(&self, old: &Value, wanted: &Value) -> Value {
        let mut entry = self.entry(old, wanted);
        entry["controllerName"] = self.controller.into();
        entry
    }

    fn entry(&self, old: &Value, wanted: &Value) -> Value {
        let mut entry = wanted.clone();
        entry["conditions"] = self.conditions(&old["conditions"], &wanted["conditions"]);
        entry
    }

    /// Conditions keep their places. Those of a type that Brolly never sets are kept unchanged.
    fn conditions(&self, old: &Value, wanted: &Value) -> Value {
        let is_own = |condition: &Value| ConditionType::ALL.iter().any(|own| condition["type"] == own.to_string());
        let kept = items(old).iter().filter_map(|condition| match find(wanted, condition, &["type"]) {
            Value::Null => (!is_own(condition)).then(|| condition.clone()),
            new => Some(self.condition(old, new)),
        });
        let added = items(wanted).iter().filter(|new| find(old, new, &["type"]).is_null());
        kept.chain(added.map(|new| self.condition(old, new))).collect()
    }

    fn condition(&self, all_old: &Value, wanted: &Value) -> Value {
        let since = find(all_old, wanted, &["type", "status"])["lastTransitionTime"].as_str();
        let mut condition = wanted.clone();
        condition["observedGeneration"] = self.generation.into();
        condition["lastTransitionTime"] = since.unwrap_or(self.now).into();
        condition
    }
}

pub fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// The item of `list` that equals `like` in all of `fields`, or null.
fn find<'a>(list: &'a Value, like: &Value, fields: &[&str]) -> &'a Value {
    items(list).iter().find(|item| fields.iter().all(|field| item[field] == like[field])).unwrap_or(&Value::Null)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MERGE: Merge<'static> = Merge { controller: "ours", generation: 2, now: "now" };

    fn wanted(kind: &str, status: &str) -> Value {
        json!({"type": kind, "status": status})
    }

    fn stored(kind: &str, status: &str, generation: i64, time: &str) -> Value {
        json!({"type": kind, "status": status, "observedGeneration": generation, "lastTransitionTime": time})
    }

    #[test]
    fn only_brollys_conditions_change_and_only_a_new_status_gets_a_new_time() {
        let foreign = stored("example.com/Audited", "True", 1, "then");
        let [accepted, programmed, conflicted] =
            ["Accepted", "Programmed", "Conflicted"].map(|kind| stored(kind, "True", 1, "then"));
        let old = json!({"conditions": [accepted, foreign, conflicted, programmed]});
        let new = json!({"conditions": [wanted("Programmed", "False"), wanted("Accepted", "True")], "addresses": []});

        let merged = Value::from(MERGE.changes(&old, &new));
        let expected = [stored("Accepted", "True", 2, "then"), foreign, stored("Programmed", "False", 2, "now")];
        assert_eq!(merged, json!({"conditions": expected}));
        assert_eq!(MERGE.changes(&merged, &new), Map::new());
    }

    #[test]
    fn entries_of_other_controllers_stay_even_if_they_fill_the_list() {
        let entry =
            |name: &str, by: &str| json!({"ancestorRef": {"name": name}, "controllerName": by, "conditions": []});
        let new = json!({"ancestors": [{"ancestorRef": {"name": "b"}, "conditions": []}]});
        let old = json!({"ancestors": [entry("a", "ours"), entry("b", "theirs")]});
        assert_eq!(MERGE.changes(&old, &new)["ancestors"], json!([entry("b", "theirs"), entry("b", "ours")]));

        let full = json!({"ancestors": vec![entry("b", "theirs"); MAX_ANCESTORS]});
        assert_eq!(MERGE.changes(&full, &new), Map::new());
    }
}
