//! Logins: a token's name is the user name, and its secret the password.

use opcua::server::ServerEndpoint;
use opcua::server::authenticator::{
    AuthManager, Password, UserToken, user_pass_security_policy_id,
};
use opcua::types::{Error, NodeId, StatusCode, UserTokenPolicy, UserTokenType};

use super::methods::Method;
use crate::Tokens;
use crate::access::{Caller, Right};

/// Without tokens, every client has every right, under any name or none.
pub(super) struct Logins(pub(super) Option<Tokens>);

/// Who a session belongs to. The library keeps that as text, so this is a role and a name.
pub(super) struct User<'a> {
    role: &'a str,
    pub(super) name: &'a str,
}

const READER: &str = "reader";
const OPERATOR: &str = "operator";
/// On a service without tokens.
const UNCHECKED: &str = "unchecked";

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

#[tonic::async_trait]
impl AuthManager for Logins {
    async fn authenticate_anonymous_token(&self, _: &ServerEndpoint) -> Result<(), Error> {
        match self.0 {
            Some(_) => Err(Error::new(StatusCode::BadIdentityTokenRejected, "a login is required")),
            None => Ok(()),
        }
    }

    async fn authenticate_username_identity_token(
        &self,
        _: &ServerEndpoint,
        name: &str,
        password: &Password,
    ) -> Result<UserToken, Error> {
        let denied = |cause: String| Err(Error::new(StatusCode::BadUserAccessDenied, cause));
        let role = match self.0.as_ref().map(|tokens| tokens.rights_of(name, password.get())) {
            None => UNCHECKED,
            // The name is not logged: it may be a secret typed into the wrong field.
            Some(None) => return denied("no token has that name and secret".to_owned()),
            Some(Some(rights)) if !rights.contains(&Right::Read) => {
                return denied(format!("the token {name} lacks the right read"));
            }
            Some(Some(rights)) if rights.contains(&Right::Acknowledge) => OPERATOR,
            Some(Some(_)) => READER,
        };
        Ok(UserToken(format!("{role} {name}")))
    }

    fn is_user_executable(&self, token: &UserToken, method: &NodeId) -> bool {
        !Method::of(method).is_some_and(Method::acts) || User::of(token).may_acknowledge()
    }

    fn user_token_policies(&self, endpoint: &ServerEndpoint) -> Vec<UserTokenPolicy> {
        let by_name = UserTokenPolicy {
            policy_id: user_pass_security_policy_id(endpoint),
            token_type: UserTokenType::UserName,
            ..UserTokenPolicy::default()
        };
        self.0.is_none().then(UserTokenPolicy::anonymous).into_iter().chain([by_name]).collect()
    }
}
