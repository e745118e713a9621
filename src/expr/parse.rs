//! The parser: builds a type-checked tree from tokens.
//!
//! ```text
//! any     = all { "||" all }
//! all     = unary { "&&" unary }
//! unary   = "!" unary | "(" any ")" | operand [ comparison operand ]
//! operand = literal | name "(" [ literal { "," literal } ] ")"
//! ```

use super::{
    Comparison, Error, Expr, Function, Literal, Operand, Type,
    lex::{Token, tokens},
};

const MAX_DEPTH: usize = 32;

pub fn parse<F: Function>(text: &str) -> Result<Expr<F>, Error> {
    let mut parser = Parser { tokens: tokens(text)?, at: 0 };
    let expr = parser.any(0)?;
    match parser.peek() {
        Token::End => Ok(expr),
        _ => parser.fail("expected && or ||"),
    }
}

struct Parser<'a> {
    tokens: Vec<(Token<'a>, usize)>,
    /// Never moves past the final [`Token::End`].
    at: usize,
}

impl<'a> Parser<'a> {
    fn any<F: Function>(&mut self, depth: usize) -> Result<Expr<F>, Error> {
        self.joined("||", Expr::Any, |parser| parser.joined("&&", Expr::All, |parser| parser.unary(depth)))
    }

    fn joined<F>(
        &mut self,
        symbol: &'static str,
        join: fn(Vec<Expr<F>>) -> Expr<F>,
        part: impl Fn(&mut Self) -> Result<Expr<F>, Error>,
    ) -> Result<Expr<F>, Error> {
        let mut parts = vec![part(self)?];
        while self.take(symbol) {
            parts.push(part(self)?);
        }
        Ok(<[_; 1]>::try_from(parts).map_or_else(join, |[only]| only))
    }

    fn unary<F: Function>(&mut self, depth: usize) -> Result<Expr<F>, Error> {
        if depth > MAX_DEPTH {
            self.fail(format!("nested deeper than the limit of {MAX_DEPTH}"))
        } else if self.take("!") {
            Ok(Expr::Not(Box::new(self.unary(depth + 1)?)))
        } else if self.take("(") {
            let inner = self.any(depth + 1)?;
            self.expect(")").map(|()| inner)
        } else {
            self.comparison()
        }
    }

    fn comparison<F: Function>(&mut self) -> Result<Expr<F>, Error> {
        let (left, kind) = self.operand()?;
        let Token::Compare(comparison) = *self.peek() else {
            return match left {
                Operand::Call(function) if kind == Type::Bool => Ok(Expr::Test(function)),
                _ => self.fail(format!("expected a comparison such as ==, since that was {kind}")),
            };
        };
        let column = self.advance();
        let (right, other) = self.operand()?;
        let message = match (kind, comparison) {
            _ if kind != other => format!("cannot compare {kind} with {other}"),
            (Type::Number, _) | (_, Comparison::Equal | Comparison::Unequal) => {
                return Ok(Expr::Compare(Box::new((left, comparison, right))));
            }
            _ => format!("{kind} can be compared only with == and !="),
        };
        Err(Error { column, message })
    }

    fn operand<F: Function>(&mut self) -> Result<(Operand<F>, Type), Error> {
        let Token::Name(name) = *self.peek() else {
            let literal = self.literal("expected a call, a number or a string")?;
            let kind = type_of(&literal);
            return Ok((Operand::Literal(literal), kind));
        };
        let Some(&(_, parameters, result)) = F::SIGNATURES.iter().find(|(known, ..)| *known == name) else {
            let known: Vec<_> = F::SIGNATURES.iter().map(|(known, ..)| *known).collect();
            return self.fail(format!("unknown function {name}; the functions here are {}", known.join(", ")));
        };
        let column = self.advance();
        let arguments = self.arguments()?;
        let call = match arguments.iter().map(type_of).eq(parameters.iter().copied()) {
            true => F::call(name, &arguments),
            false if parameters.is_empty() => Err(format!("{name} takes no arguments")),
            false => Err(format!(
                "{name} takes {}",
                parameters.iter().map(Type::to_string).collect::<Vec<_>>().join(" and ")
            )),
        };
        Ok((Operand::Call(call.map_err(|message| Error { column, message })?), result))
    }

    fn arguments(&mut self) -> Result<Vec<Literal>, Error> {
        self.expect("(")?;
        let mut arguments = Vec::new();
        while !self.take(")") {
            if !arguments.is_empty() && !self.take(",") {
                return self.fail("expected , or )");
            }
            arguments.push(self.literal("expected a number, a string in double quotes, or )")?);
        }
        Ok(arguments)
    }

    fn literal(&mut self, error: &str) -> Result<Literal, Error> {
        let Token::Literal(literal) = self.peek().clone() else { return self.fail(error) };
        self.advance();
        Ok(literal)
    }

    fn peek(&self) -> &Token<'a> {
        &self.tokens[self.at].0
    }

    /// Consumes a token and returns its column.
    fn advance(&mut self) -> usize {
        self.at += 1;
        self.tokens[self.at - 1].1
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let found = *self.peek() == Token::Symbol(symbol);
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, symbol: &'static str) -> Result<(), Error> {
        if self.take(symbol) { Ok(()) } else { self.fail(format!("expected {symbol}")) }
    }

    fn fail<T>(&self, message: impl Into<String>) -> Result<T, Error> {
        Err(Error { column: self.tokens[self.at].1, message: message.into() })
    }
}

fn type_of(literal: &Literal) -> Type {
    match literal {
        Literal::Number(_) => Type::Number,
        Literal::Text(_) => Type::Text,
    }
}
