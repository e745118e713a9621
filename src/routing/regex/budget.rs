//! Counts the memory of the regexes that one object compiles, and refuses those beyond its allowance.
//!
//! Regexes are compiled deep inside several parsers. The count belongs to the thread, so that they need not pass it on.

use std::{cell::RefCell, collections::HashSet, sync::Arc};

/// How much an object may use, and the error that it gets for a regex beyond that.
#[derive(Clone)]
pub struct Allowance {
    pub bytes: usize,
    pub error: String,
}

#[derive(Clone, Copy, Default)]
pub struct Usage {
    pub bytes: usize,
    pub exceeded: bool,
}

struct Meter {
    allowance: Allowance,
    usage: Usage,
    /// A pattern that an object repeats is compiled once, and so counts once.
    counted: HashSet<Arc<str>>,
}

thread_local! {
    static METER: RefCell<Option<Meter>> = const { RefCell::new(None) };
}

/// Runs `compile`, and counts its regexes against this allowance and no other.
pub fn metered<T>(allowance: Allowance, compile: impl FnOnce() -> T) -> (T, Usage) {
    let outer = METER.replace(Some(Meter { allowance, usage: Usage::default(), counted: HashSet::new() }));
    let result = compile();
    (result, METER.replace(outer).map(|meter| meter.usage).unwrap_or_default())
}

/// Once the allowance is exceeded, further patterns are not even compiled.
pub(super) fn ensure_room() -> Result<(), String> {
    METER.with_borrow(|meter| match meter {
        Some(meter) if meter.usage.exceeded => Err(meter.allowance.error.clone()),
        _ => Ok(()),
    })
}

pub(super) fn charge(pattern: &Arc<str>, bytes: usize) -> Result<(), String> {
    METER.with_borrow_mut(|meter| {
        let Some(meter) = meter.as_mut().filter(|meter| !meter.counted.contains(pattern)) else { return Ok(()) };
        meter.usage.exceeded |= meter.usage.bytes + bytes > meter.allowance.bytes;
        if meter.usage.exceeded {
            return Err(meter.allowance.error.clone());
        }
        meter.usage.bytes += bytes;
        meter.counted.insert(pattern.clone());
        Ok(())
    })
}
