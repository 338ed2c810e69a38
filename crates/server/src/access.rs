//! Who may do what.

use std::str::FromStr;
use std::sync::Arc;

use subtle::ConstantTimeEq;

use crate::ServiceError;
use crate::refusal::{Reason, Refusal};

/// Shorter secrets could be guessed over a network.
const MIN_SECRET_BYTES: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Right {
    Ingest,
    Read,
    Acknowledge,
}

impl Right {
    const ALL: [Self; 3] = [Self::Ingest, Self::Read, Self::Acknowledge];

    fn name(self) -> &'static str {
        match self {
            Self::Ingest => "ingest",
            Self::Read => "read",
            Self::Acknowledge => "acknowledge",
        }
    }
}

/// The name of the token that a call came with; empty on a service without tokens.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Caller(pub(crate) String);

struct Token {
    name: String,
    rights: Vec<Right>,
    secret: String,
}

impl Token {
    /// No error quotes the line: any word of a mistaken line could be the secret.
    fn parse(line: &str) -> Result<Self, String> {
        let [name, rights, secret] = line.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err("expected a name, rights and a secret, with spaces between".to_owned());
        };
        let right =
            |name: &str| Right::ALL.into_iter().find(|r| r.name().eq_ignore_ascii_case(name));
        let rights = (rights.split(',').map(right).collect::<Option<_>>())
            .ok_or("the rights are ingest, read and acknowledge, with commas between")?;
        if secret.len() < MIN_SECRET_BYTES || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(format!("a secret is at least {MIN_SECRET_BYTES} characters of ASCII"));
        }
        Ok(Self { name: name.to_owned(), rights, secret: secret.to_owned() })
    }
}

/// The bearer tokens that a service accepts.
///
/// Parsed from lines of a name, rights and a secret; a line that begins with `#` is a comment.
///
/// ```
/// let tokens: meltwatch_server::Tokens = "
///     camera  ingest            6f1c0b7e52d94a38
///     panel   read,acknowledge  c94e7d20a1b85f63
/// ".parse()?;
/// # Ok::<(), meltwatch_server::ServiceError>(())
/// ```
#[derive(Clone)]
pub struct Tokens(Arc<[Token]>);

impl Tokens {
    fn find(&self, secret: &[u8]) -> Option<&Token> {
        self.0.iter().find(|token| token.secret.as_bytes().ct_eq(secret.trim_ascii()).into())
    }

    /// The rights of the token that has this name and this secret.
    #[cfg(feature = "opcua")]
    pub(crate) fn rights_of(&self, name: &str, secret: &str) -> Option<&[Right]> {
        let token = self.find(secret.as_bytes()).filter(|token| token.name == name)?;
        Some(&token.rights)
    }
}

impl FromStr for Tokens {
    type Err = ServiceError;

    fn from_str(text: &str) -> Result<Self, ServiceError> {
        let mut tokens: Vec<Token> = Vec::new();
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            let mistake = |cause: &str| ServiceError::Tokens(format!("line {number}: {cause}"));
            let token = Token::parse(line).map_err(|cause| mistake(&cause))?;
            if tokens.iter().any(|earlier| earlier.secret == token.secret) {
                return Err(mistake("an earlier token has the same secret"));
            }
            tokens.push(token);
        }
        if tokens.is_empty() {
            return Err(ServiceError::Tokens("there is no token".to_owned()));
        }
        Ok(Self(tokens.into()))
    }
}

/// Checks the value of an `authorization` header.
pub(crate) fn admit(
    tokens: Option<&Tokens>,
    authorization: Option<&[u8]>,
    right: Right,
) -> Result<Caller, Refusal> {
    let Some(tokens) = tokens else { return Ok(Caller::default()) };
    let (_, secret) = authorization
        .and_then(|value| value.split_at_checked("Bearer ".len()))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "))
        .ok_or_else(|| Reason::Unauthenticated.because("a bearer token is required"))?;
    let Token { name, rights, .. } = (tokens.find(secret))
        .ok_or_else(|| Reason::Unauthenticated.because("the token is not known"))?;
    if !rights.contains(&right) {
        let right = right.name();
        return Err(Reason::Forbidden.because(format!("the token {name} lacks the right {right}")));
    }
    Ok(Caller(name.clone()))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECRET: &str = "0123456789abcdef";

    #[test]
    fn only_the_whole_secret_with_the_right_admits() {
        let tokens = format!("# plant\r\n\r\nmes Read,acknowledge {SECRET}\r\n").parse().unwrap();
        let outcome = |header: &str, right| {
            admit(Some(&tokens), Some(header.as_bytes()), right).map_err(|refusal| refusal.reason)
        };
        assert_eq!(outcome(&format!("bearer {SECRET}"), Right::Read), Ok(Caller("mes".into())));
        assert_eq!(outcome(&format!("Bearer {SECRET}"), Right::Ingest), Err(Reason::Forbidden));
        for header in ["", "Bearer ", "Bearer 0123", SECRET, &format!("Bearer {SECRET}0")] {
            assert_eq!(outcome(header, Right::Read), Err(Reason::Unauthenticated), "{header}");
        }
    }

    #[test]
    fn a_mistake_is_placed_without_showing_the_secret() {
        let twice = format!("a read {SECRET}\nb read {SECRET}");
        for text in
            [&format!("\nmes {SECRET} read"), &format!("\n{SECRET}"), "\na read 0123", &twice]
        {
            let message = text.parse::<Tokens>().err().unwrap().to_string();
            assert!(message.starts_with("line 2") && !message.contains("0123"), "{message}");
        }
        assert!("# none".parse::<Tokens>().is_err());
    }
}
