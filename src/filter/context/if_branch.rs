//! The branches of a filter chain. In nginx, the last `if` block that matches replaces the location's settings.

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Branch(u8);

/// The branches in which a filter runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Branches(u64);

impl Branch {
    /// For a request that the host's script has answered, before any location was chosen.
    pub const SERVER: Self = Self(63);

    /// Branch 0 is the location itself, and the others are its `if` blocks. `None` if there are too many.
    pub fn nth(number: usize) -> Option<Self> {
        (number < Self::SERVER.0.into()).then_some(Self(number as u8))
    }
}

impl Branches {
    pub const ALL: Self = Self(u64::MAX);

    pub fn only(branch: Branch) -> Self {
        Self(1 << branch.0)
    }

    pub fn without(self, branch: Branch) -> Self {
        Self(self.0 & !Self::only(branch).0)
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn contains(self, branch: Branch) -> bool {
        self.0 & Self::only(branch).0 != 0
    }
}
