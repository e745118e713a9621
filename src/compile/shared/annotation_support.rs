//! How far Brolly supports one annotation or setting of another controller.

use std::{borrow::Cow, fmt};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Support {
    Supported,
    Differs,
    NotNeeded,
    Unsupported,
}

/// The support status of one annotation or setting.
#[derive(Clone, Debug, PartialEq)]
pub struct SupportNote {
    /// The full name, including its prefix.
    pub name: String,
    pub support: Support,
    pub note: Cow<'static, str>,
    /// True if it is unsupported, and ignoring it could bypass access control.
    pub exposes: bool,
    pub waived: bool,
}

impl SupportNote {
    pub fn refuses_traffic(&self) -> bool {
        self.exposes && !self.waived
    }
}

impl fmt::Display for Support {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["supported", "differs", "not needed", "unsupported"][*self as usize])
    }
}

impl fmt::Display for SupportNote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.support)?;
        if !self.note.is_empty() {
            write!(f, ": {}", self.note)?;
        }
        if self.waived { f.write_str(" (waived)") } else { Ok(()) }
    }
}
