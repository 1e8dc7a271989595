//! The use cases, which the HTTP routes and the command line share.
//!
//! Each is a request type that implements [`UseCase`]: it resolves what it names, computes, and returns
//! a reply. They block, and know nothing of HTTP.

#[macro_use]
pub mod requests;

pub mod cases;
pub mod replies;
pub mod stored;

mod resolve;

use std::sync::Arc;

use utoipa::ToSchema;

use self::replies::Tabular;
use self::requests::input::{Files, Input};
use self::requests::members::Fields;
use self::stored::cache::{CachedPricer, Caches};
use crate::fault::{Cause, Error, Result};
use crate::limits::Limits;
use crate::memory::{Budget, Reservation};
use crate::notice::Notices;
use crate::numerics::watch::Watch;
use crate::schema::fields;
use crate::sets::Definition;
use crate::store::signal::Signal;
use crate::store::{Quotas, Store};

pub struct Service {
    pub store: Store,
    pub limits: Limits,
    pub memory: Arc<Budget>,
    pub signal: Signal,
    caches: Caches,
}

impl Service {
    /// Adds any preset that the store lacks.
    pub fn new(store: Store, limits: Limits) -> Result<Self> {
        let memory = Budget::new(limits.max_memory_bytes);
        let caches = Caches::new(limits.cache_bytes);
        let store = store.with_quotas(Quotas::new(limits.max_key_bytes, limits.max_store_bytes));
        let service = Self { store, limits, memory, signal: Signal::default(), caches };
        stored::sets::seed(&service)?;
        Ok(service)
    }
}

/// Which vector instructions the engine runs on.
pub use crate::numerics::lanes::instruction_set;

/// A request that can be read from JSON, from a query string, or from those and a file.
pub trait Request: Fields + Default + ToSchema + 'static {
    /// The field that a file, or a bare array, stands for.
    const TABLE: &'static str;
    /// Whether the table can be a panel or intraday prices, which have higher limits.
    const BULK: bool = false;

    fn form() -> Form {
        Form { table: Self::TABLE, is_bulk: Self::BULK, fields: fields::of::<Self>() }
    }
}

/// What a [`Request`] says of itself, as a value, so that what takes it is compiled once.
#[derive(Clone, Copy)]
pub struct Form {
    pub table: &'static str,
    pub is_bulk: bool,
    pub fields: &'static [fields::Field],
}

pub trait UseCase: Request {
    type Reply: Tabular;

    fn run(self, context: &mut Context) -> Result<Self::Reply>;
}

/// A use case that may take long, and so runs from the store.
pub trait Job: UseCase {
    /// Its name in the store, which never changes.
    const KIND: &'static str;

    /// The name that it saves a parameter set under, if any.
    fn save_as(&self) -> Option<&str> {
        None
    }
}

/// What one run of a use case works with, and what it leaves beside its reply.
pub struct Context<'a> {
    pub service: &'a Service,
    pub watch: Watch,
    pub memory: Reservation,
    /// Those in use, which tell the cache how they have grown when they are dropped.
    pricers: Vec<CachedPricer<'a>>,
    pub files: Files,
    /// Whether the observations came with the request, and not from a stored series.
    has_history: bool,
    /// The history's columns that were unsound, each with its error.
    left_out: Vec<(&'static str, Error)>,
    notices: Notices,
    /// A parameter set to add, with its name. Whoever runs the job commits it.
    pub to_save: Option<(String, Definition)>,
}

impl<'a> Context<'a> {
    pub fn new(service: &'a Service, watch: Watch, memory: Reservation) -> Self {
        Self {
            service,
            watch,
            memory,
            pricers: Vec::new(),
            files: Files::default(),
            has_history: false,
            left_out: Vec::new(),
            notices: Notices::default(),
            to_save: None,
        }
    }

    /// Parses the request, and keeps its files for when they are needed.
    pub fn read<R: Request>(&mut self, input: Input) -> Result<R> {
        let mut request = R::default();
        self.files = input.open(&mut request, R::form(), self)?;
        Ok(request)
    }

    /// Parses and runs a request.
    pub fn run<U: UseCase>(&mut self, input: Input) -> Result<U::Reply> {
        let request = self.read::<U>(input)?;
        request.run(self).map_err(|error| self.traced_to_history(error))
    }

    /// Where the request needed a column that was left out, the error is that column's own.
    fn traced_to_history(&self, error: Error) -> Error {
        let is_needed = |(meaning, _): &&(&str, Error)| {
            error.causes().any(|cause| matches!(cause, Cause::Needs(columns) if columns.contains(meaning)))
        };
        if let Some((_, cause)) = self.left_out.iter().find(is_needed) {
            return cause.clone();
        }
        if self.has_history { replies::wording::errors::in_history(error) } else { error }
    }
}
