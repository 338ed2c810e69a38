//! The user of a session, and what the user's role allows.

use opcua::server::authenticator::UserToken;

use crate::access::Caller;

/// Who a session belongs to. The library keeps that as text, so this is a role and a name.
pub(super) struct User<'a> {
    role: &'a str,
    pub(super) name: &'a str,
}

pub(super) const READER: &str = "reader";
pub(super) const OPERATOR: &str = "operator";
/// On a service without tokens.
pub(super) const UNCHECKED: &str = "unchecked";

impl<'a> User<'a> {
    pub(super) fn of(token: &'a UserToken) -> Self {
        match token.0.split_once(' ') {
            Some((role, name)) => Self { role, name },
            None if token.is_anonymous() => Self { role: UNCHECKED, name: "anonymous" },
            None => Self { role: READER, name: "" },
        }
    }

    pub(super) fn may_acknowledge(&self) -> bool {
        self.role != READER
    }

    pub(super) fn caller(&self) -> Caller {
        if self.role == UNCHECKED { Caller::default() } else { Caller(self.name.to_owned()) }
    }
}
