//! Who may read and who may write: API keys, and the origins of web pages.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderValue, Method, header};
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};

use crate::fault::{Error, Result};
use crate::service::replies::hex;

/// What a caller is allowed to do.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Scope {
    /// Everything that leaves parameter sets and series as they are.
    Read,
    Write,
}

/// Who sent a request.
#[derive(Clone, Copy)]
pub struct Caller {
    pub scope: Scope,
    /// The hash of their key, where keys are in use.
    key: Option<[u8; 32]>,
}

impl Caller {
    /// The caller's name in the store: the start of their key's hash, or empty where no keys are in use.
    pub fn owner(&self) -> String {
        self.key.map(|key| hex(&key[..8])).unwrap_or_default()
    }
}

/// The API keys and the web origins that the service admits.
/// Keys are held as hashes, which also makes every comparison the same length.
pub struct Access {
    read_keys: Vec<[u8; 32]>,
    write_keys: Vec<[u8; 32]>,
    /// Whether the operator asked for no keys, so that any host name may be ours.
    anonymous: bool,
    /// The web origins that may call the API (CORS).
    pub origins: Vec<HeaderValue>,
}

fn digest(key: &[u8]) -> [u8; 32] {
    Sha256::digest(key).into()
}

impl Access {
    /// Hashes the keys and checks the origins. Blank entries are ignored.
    pub fn new(
        read_keys: &[String],
        write_keys: &[String],
        anonymous: bool,
        origins: &[String],
    ) -> Result<Self> {
        let given = |items: &[String]| -> Vec<String> {
            items.iter().map(|item| item.trim().into()).filter(|item: &String| !item.is_empty()).collect()
        };
        let digests = |keys| given(keys).iter().map(|key| digest(key.as_bytes())).collect();
        let origin = |origin: &String| {
            let is_origin = origin == "*" || origin.contains("://");
            let header =
                if is_origin { HeaderValue::from_str(origin.trim_end_matches('/')).ok() } else { None };
            header.ok_or_else(|| {
                Error::Malformed(format!("`{origin}` is not an origin, such as https://example.com"))
            })
        };
        let origins = given(origins).iter().map(origin).collect::<Result<_>>()?;
        Ok(Self { read_keys: digests(read_keys), write_keys: digests(write_keys), anonymous, origins })
    }

    /// Whether any API key is configured, so that a caller must send one.
    pub fn has_keys(&self) -> bool {
        !(self.read_keys.is_empty() && self.write_keys.is_empty())
    }

    /// Whether `*` is among the allowed origins.
    pub fn allows_any_origin(&self) -> bool {
        self.origins.iter().any(|origin| origin == "*")
    }

    /// Authenticates a request by its API key, or by its origin where no keys are in use.
    pub fn caller(&self, method: &Method, headers: &HeaderMap) -> Result<Caller> {
        if self.has_keys() {
            return self.holder_of_key(headers);
        }
        Ok(Caller { scope: self.scope_of_page(method, headers)?, key: None })
    }

    fn holder_of_key(&self, headers: &HeaderMap) -> Result<Caller> {
        let bearer =
            headers.get(header::AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked(7));
        let bearer = bearer.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"bearer ")).map(|(_, key)| key);
        let Some(key) = bearer.or(headers.get("x-api-key").map(HeaderValue::as_bytes)) else {
            return Err(Error::Unauthorized(
                "send an API key, as `Authorization: Bearer KEY` or `X-API-Key: KEY`".into(),
            ));
        };
        let given = digest(key.trim_ascii());
        let is_among = |keys: &[[u8; 32]]| {
            bool::from(keys.iter().fold(Choice::from(0), |found, key| found | key.ct_eq(&given)))
        };
        match (is_among(&self.write_keys), is_among(&self.read_keys)) {
            (true, _) => Ok(Caller { scope: Scope::Write, key: Some(given) }),
            (_, true) => Ok(Caller { scope: Scope::Read, key: Some(given) }),
            _ => Err(Error::Unauthorized("that API key is not known".into())),
        }
    }

    /// A browser names the page behind every request that is not a GET. Other clients name none.
    fn scope_of_page(&self, method: &Method, headers: &HeaderMap) -> Result<Scope> {
        let Some(origin) = headers.get(header::ORIGIN) else { return Ok(Scope::Write) };
        let host = headers.get(header::HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
        let is_same = origin
            .to_str()
            .ok()
            .and_then(|origin| origin.split_once("://"))
            .is_some_and(|(_, rest)| rest == host);
        // A foreign name can be pointed at 127.0.0.1, so matching the Host header is not enough.
        if (is_same && (self.anonymous || is_loopback(host)))
            || (origin != "*" && self.origins.contains(origin))
        {
            Ok(Scope::Write)
        } else if method.is_safe() || self.allows_any_origin() {
            Ok(Scope::Read)
        } else {
            Err(Error::Forbidden("this web page's origin is not among `--cors-origins`".into()))
        }
    }
}

fn is_loopback(host: &str) -> bool {
    let name = host.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).map_or(host, |(name, _)| name);
    name == "localhost"
        || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
}
