//! Where an import waits until all of it has come. No lock is held meanwhile, and none of it is in memory.

use super::database::Bound::{Integer, MaybeInteger, Text};
use super::sets::{Document, NewVersion};
use super::{Store, Transaction, now};
use crate::fault::Result;

/// The versions that an import has sent so far, staged in the store. They are deleted when this is dropped.
pub struct StagedVersions<'a> {
    store: &'a Store,
    id: String,
    count: i64,
}

impl<'a> StagedVersions<'a> {
    /// Begins an empty import, under an id of its own.
    pub fn new(store: &'a Store) -> Self {
        Self { store, id: uuid::Uuid::new_v4().to_string(), count: 0 }
    }

    /// How many versions have been staged.
    pub fn count(&self) -> i64 {
        self.count
    }

    /// Stages more versions in one transaction, if the store's quota has room for them.
    pub fn add(&mut self, versions: &[NewVersion]) -> Result<()> {
        let insert = "INSERT INTO arriving_sets
            (import, place, created_at, name, version, archived, marked_at, summary, document)
            VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)";
        self.store.write(|writing| {
            for (NewVersion { name, version, archived, document }, place) in versions.iter().zip(self.count..)
            {
                writing.claim_room(document.bytes())?;
                let values = [
                    Text(&self.id),
                    Integer(place),
                    Integer(now()),
                    Text(name),
                    Integer(*version),
                    Integer((*archived).into()),
                    MaybeInteger(document.marked_at),
                    Text(&document.summary),
                    Text(&document.text),
                ];
                writing.execute(insert, &values)?;
            }
            Ok(())
        })?;
        self.count += versions.len() as i64;
        Ok(())
    }

    /// Reads back the staged version at index `place`, counting from 0.
    pub fn get(&self, place: i64, transaction: &mut Transaction) -> Result<NewVersion> {
        let select = "SELECT name, version, archived, marked_at, summary, document FROM arriving_sets
            WHERE import = $1 AND place = $2";
        let (name, version, archived, marked_at, summary, text): (_, _, i64, _, _, _) =
            transaction.one(select, &[Text(&self.id), Integer(place)])?;
        Ok(NewVersion {
            name,
            version,
            archived: archived != 0,
            document: Document { text, summary, marked_at },
        })
    }
}

impl Drop for StagedVersions<'_> {
    /// What a failure leaves here goes with the old records.
    fn drop(&mut self) {
        /// Other writers get their turn between batches.
        const BATCH: i64 = 500;
        let delete = "DELETE FROM arriving_sets WHERE import = $1 AND place < $2";
        let mut ends = (0..self.count).step_by(BATCH as usize).map(|start| start + BATCH);
        let _ = ends.try_for_each(|end| {
            self.store.write(|writing| writing.execute(delete, &[Text(&self.id), Integer(end)])).map(drop)
        });
    }
}
