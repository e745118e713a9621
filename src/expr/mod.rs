//! The expression language of route matches, retry conditions and circuit breakers.
//!
//! This module has the grammar and the types. Each user of the language supplies its own [`Function`]s. The parser
//! type-checks the whole tree, so evaluation cannot fail.
//!
//! The grammar and the types are here. Each place that takes an expression brings its own [`Function`]s, and gets a
//! tree that has been checked in full, so evaluating it cannot fail.

mod lex;
mod parse;
#[cfg(test)]
mod tests;

use std::{cmp::Ordering, fmt};

pub use parse::parse;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Expr<F> {
    /// A call of a boolean function.
    Test(F),
    Compare(Box<(Operand<F>, Comparison, Operand<F>)>),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Operand<F> {
    Call(F),
    Literal(Literal),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Less,
    AtMost,
    Equal,
    Unequal,
    AtLeast,
    Greater,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Number(f64),
    Text(String),
}

/// The result of a call.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Value<'a> {
    Bool(bool),
    Number(f64),
    Text(&'a str),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Type {
    Bool,
    Number,
    Text,
}

/// A function's name, the types of its arguments, and the type of its result.
pub type Signature = (&'static str, &'static [Type], Type);

/// The set of functions that one kind of expression can call.
pub trait Function: Sized {
    const SIGNATURES: &[Signature];

    /// Builds a call of `name`. The argument types are already checked; the error describes an invalid value.
    fn call(name: &str, arguments: &[Literal]) -> Result<Self, String>;
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("column {column}: {message}")]
pub struct Error {
    /// Counted in characters, starting at 1.
    pub column: usize,
    message: String,
}

impl<F> Expr<F> {
    pub fn holds<'a>(&'a self, call: &impl Fn(&'a F) -> Value<'a>) -> bool {
        match self {
            Self::Test(function) => call(function) == Value::Bool(true),
            Self::Not(inner) => !inner.holds(call),
            Self::All(parts) => parts.iter().all(|part| part.holds(call)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(call)),
            Self::Compare(sides) => {
                let (left, comparison, right) = &**sides;
                left.value(call).partial_cmp(&right.value(call)).is_some_and(|order| comparison.accepts(order))
            }
        }
    }

    pub fn for_each_call(&self, visit: &mut impl FnMut(&F)) {
        match self {
            Self::Test(function) => visit(function),
            Self::Not(inner) => inner.for_each_call(visit),
            Self::All(parts) | Self::Any(parts) => parts.iter().for_each(|part| part.for_each_call(visit)),
            Self::Compare(sides) => {
                for side in [&sides.0, &sides.2] {
                    if let Operand::Call(function) = side {
                        visit(function);
                    }
                }
            }
        }
    }
}

impl<F> Operand<F> {
    fn value<'a>(&'a self, call: &impl Fn(&'a F) -> Value<'a>) -> Value<'a> {
        match self {
            Self::Call(function) => call(function),
            Self::Literal(Literal::Number(number)) => Value::Number(*number),
            Self::Literal(Literal::Text(text)) => Value::Text(text),
        }
    }
}

impl Comparison {
    fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Equal => order.is_eq(),
            Self::Unequal => order.is_ne(),
            Self::AtLeast => order.is_ge(),
            Self::Greater => order.is_gt(),
        }
    }
}

/// The grammar has no way to write NaN.
impl Eq for Literal {}

impl std::hash::Hash for Literal {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        match self {
            Self::Number(number) => number.to_bits().hash(state),
            Self::Text(text) => text.hash(state),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "a condition",
            Self::Number => "a number",
            Self::Text => "a string",
        })
    }
}
