//! What a parameter set was made under, and what it has seen. A request that says otherwise is warned.

use jiff::civil::Date;

use crate::fault::{Error, Result};
use crate::notice::NoticeKind;
use crate::service::Context;
use crate::service::resolve::choice::PastChoice;
use crate::sets::{Anchoring, Set};

impl Context<'_> {
    /// The last date that a set or any of its ancestors saw.
    pub(in crate::service) fn data_until(&mut self, set: &Set) -> Result<Option<Date>> {
        /// An import could make a circle.
        const MOST_ANCESTORS: usize = 1000;
        let parent = |set: &Set| set.uncounted_parent().map(String::from);
        let (mut latest, mut next) = (set.own_data_until(), parent(set));
        for _ in 0..MOST_ANCESTORS {
            match next.map(|reference| self.set(&reference)) {
                Some(Ok(ancestor)) => {
                    (latest, next) = (latest.max(ancestor.own_data_until()), parent(&ancestor))
                }
                None | Some(Err(Error::NotFound(_))) => break,
                Some(Err(error)) => return Err(error),
            }
        }
        Ok(latest)
    }

    /// Warns of a set that did not converge, and of each of its conventions that the request goes against.
    pub(in crate::service) fn check_conventions(
        &mut self,
        set: &Set,
        asked: &PastChoice,
        has_vix: bool,
    ) -> Result<()> {
        let (kept, own) = (&set.definition, asked.preparation);
        if set.reports.is_unconverged() {
            self.warn(
                NoticeKind::UNCONVERGED,
                format!("{} was saved from a search that did not converge", set.reference()),
            );
        }
        fn differs<T: PartialEq>(own: Option<T>, kept: Option<T>) -> bool {
            own.zip(kept).is_some_and(|(own, kept)| own != kept)
        }
        let has_state = !set.model.kind.state.is_empty();
        let was_anchored = kept.anchor == Some(Anchoring::Vix);
        let was_unanchored = !was_anchored && kept.calibration.is_some();
        // A fit or a calibration that states no measure or count of intervals used the default.
        let was_made = kept.fit.is_some() || kept.calibration.is_some();
        let of_state = [
            ("anchor", was_anchored && asked.anchor == Some(Anchoring::None) && !has_vix),
            ("anchor", was_unanchored && asked.anchor == Some(Anchoring::Vix) && !has_vix),
            ("vix", was_unanchored && has_vix),
            ("state_lag", differs(asked.lag, set.state_lag())),
            ("rv_scale", differs(own.rv_scale, kept.rv_scale)),
            ("rv_measure", differs(own.rv_measure, kept.rv_measure.or(was_made.then(Default::default)))),
            (
                "intervals",
                differs(
                    own.intervals,
                    kept.intervals.or(was_made.then_some(crate::market::sample::INTERVALS)),
                ),
            ),
        ];
        let overridden =
            of_state.into_iter().filter(|(_, differs)| has_state && *differs).map(|(field, _)| field);
        for field in overridden.chain(asked.calendar.overrides(&kept.market)?) {
            let message = format!(
                "`{field}` overrides what {} was made under, and its parameters do not allow for that: prices may be \
                 far off. Leave `{field}` out, or make the set again with it",
                set.reference()
            );
            self.warn(NoticeKind::CONVENTION_OVERRIDDEN, message);
        }
        Ok(())
    }
}
