//! Logins: a token's name is the user name, and its secret the password.

use opcua::server::ServerEndpoint;
use opcua::server::authenticator::{
    AuthManager, Password, UserToken, user_pass_security_policy_id,
};
use opcua::types::{Error, NodeId, StatusCode, UserTokenPolicy, UserTokenType};

use super::methods::Method;
use super::user::{OPERATOR, READER, UNCHECKED, User};
use crate::Tokens;
use crate::access::Right;

/// Without tokens, every client has every right, under any name or none.
pub(super) struct Logins(pub(super) Option<Tokens>);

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
