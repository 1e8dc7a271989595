//! Moves parameter sets between stores, with their version numbers.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::fault::{Error, Result, ensure};
use crate::service::replies::{from_stored, to_text};
use crate::service::requests::checks::{check_date, check_name, check_preparation};
use crate::service::requests::guard::Guard;
use crate::service::requests::input::Object;
use crate::service::stored::set::Definition;
use crate::service::{Request, Service};
use crate::store::Transaction;
use crate::store::sets::Version;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"format": 1, "parameter_sets": [
    {"name": "imported", "version": 1, "archived": false, "definition": {"model": {"type": "black_scholes", "sigma": 0.2}}}
]})))]
pub struct Export {
    /// 1, or 2 if it holds a mark.
    format: u32,
    parameter_sets: Vec<Exported>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Exported {
    name: String,
    version: i64,
    archived: bool,
    definition: Object,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Imported {
    pub added: usize,
    /// Versions that the store held already.
    pub unchanged: usize,
}

impl Request for Export {
    const TABLE: &'static str = "parameter_sets";
}

impl Export {
    /// Release 0.1 would take a mark for its prior, so it is made to refuse an export that has one.
    const WITH_MARKS: u32 = 2;

    /// Adds every version under its own number, or none if one is taken by something else.
    pub fn import(self, guard: &Guard, service: &Service) -> Result<Imported> {
        ensure(
            (1..=Self::WITH_MARKS).contains(&self.format),
            "/format",
            "this release reads `format` 1 and 2",
        )?;
        let mut imported = Imported { added: 0, unchanged: 0 };
        let outcome = service.store.write_once(guard.retry.as_ref(), |transaction| {
            if !guard.preconditions.is_empty() {
                guard.preconditions.check("the export", Some(Self::of(transaction)?.version()))?;
            }
            for (index, entry) in self.parameter_sets.into_iter().enumerate() {
                let (set, definition) =
                    entry.checked().map_err(|error| error.under(&format!("/parameter_sets/{index}")))?;
                match transaction.restore_set(&set)? {
                    None => imported.added += 1,
                    Some(held) if from_stored::<Definition>(&held)? == definition => imported.unchanged += 1,
                    Some(_) => {
                        let taken = format!(
                            "`{}@{}` exists with other content; nothing was imported",
                            set.name, set.version
                        );
                        return Err(Error::Conflict(taken));
                    }
                }
            }
            Ok(to_text(&imported))
        })?;
        service.caches.sets.invalidate_all();
        from_stored(&outcome)
    }

    fn of(transaction: &mut Transaction) -> Result<Self> {
        let entry = |Version { name, version, archived, document }| {
            Ok(Exported { name, version, archived, definition: Object(from_stored(&document)?) })
        };
        let parameter_sets: Vec<Exported> =
            transaction.all_versions()?.into_iter().map(entry).collect::<Result<_>>()?;
        let has_marks = parameter_sets
            .iter()
            .any(|set| ["mark", "vix_mark"].iter().any(|part| set.definition.0[part].is_object()));
        Ok(Self { format: if has_marks { Self::WITH_MARKS } else { 1 }, parameter_sets })
    }

    /// Changes with any set, so that an import can require that none has.
    pub fn version(&self) -> String {
        crate::service::replies::hex(&Sha256::digest(to_text(self))[..8])
    }
}

impl Exported {
    fn checked(self) -> Result<(Version, Definition)> {
        let Self { name, version, archived, definition } = self;
        check_name(&name, "/name")?;
        ensure(
            (1..=i64::from(i32::MAX)).contains(&version),
            "/version",
            "`version` must be from 1 to 2147483647",
        )?;
        let read = || {
            let definition: Definition =
                crate::service::requests::input::parse(definition.0.to_string().as_bytes())?;
            check_preparation(&definition.preparation())?;
            check_date(definition.state_date, "/state_date")?;
            crate::service::requests::checks::check_lag(definition.state_lag)?;
            definition.calendar.resolve()?;
            definition.mark.iter().try_for_each(|mark| mark.open().map(drop))?;
            definition.vix_mark.iter().try_for_each(|mark| mark.open().map(drop))?;
            ensure(
                definition.anchor_factor.is_none_or(|factor| (0.0..=1e7).contains(&factor)),
                "/anchor_factor",
                "must be from 0 to 1e7",
            )?;
            definition.parse().map(|_| definition)
        };
        let definition = read().map_err(|error| error.under("/definition"))?;
        Ok((Version { name, version, archived, document: to_text(&definition) }, definition))
    }
}

impl Service {
    /// Every version of every set.
    pub fn export(&self) -> Result<Export> {
        self.store.read(Export::of)
    }
}
