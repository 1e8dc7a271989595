//! A model's parameters: each one's range and role, and the struct that a family reads them into.

use serde::Serialize;

/// Declares a family's parameters once: a struct of numbers of any type, and `DECLARED`, the same struct with each
/// parameter's description. A field's name is the parameter's, so a misspelt one does not compile.
macro_rules! parameters {
    ($(#[$meta:meta])* $name:ident { $($field:ident: $declared:expr,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Copy)]
        pub struct $name<R = f64> { $(pub $field: R,)* }

        /// The description of each of the family's parameters.
        pub const DECLARED: $name<Parameter> = $name { $($field: $declared.named(stringify!($field)),)* };

        impl<R: crate::numerics::real::Real> $name<R> {
            /// Reads each of the family's parameters from a model's values.
            pub fn read(values: &crate::models::model::Values<R>) -> Self {
                Self { $($field: values.get(DECLARED.$field),)* }
            }
        }

        impl<R> $name<R> {
            /// Lists the fields in the order declared.
            #[allow(dead_code, reason = "a family of several members lists each one's own")]
            pub fn all(self) -> Vec<R> {
                vec![$(self.$field,)*]
            }
        }
    };
}

/// Which data identify a parameter.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Both history and option prices.
    Dynamics,
    /// History alone.
    Physical,
    /// Option prices alone.
    Premium,
}

/// The values that a parameter or a field of a state may take.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Range {
    Any,
    Positive,
    AtLeast(f64),
    Between(f64, f64),
}

impl Range {
    /// No parameter of a daily model comes near this.
    const HUGE: f64 = 1e15;

    /// The lowest and the highest value allowed, both finite.
    pub fn bounds(self) -> (f64, f64) {
        match self {
            Self::Any => (-Self::HUGE, Self::HUGE),
            Self::Positive => (1e-30, Self::HUGE),
            Self::AtLeast(low) => (low, Self::HUGE),
            Self::Between(low, high) => (low, high),
        }
    }

    /// Whether `value` is within the bounds, which NaN never is.
    pub fn contains(self, value: f64) -> bool {
        (self.bounds().0..=self.bounds().1).contains(&value)
    }

    /// The rule that `value` breaks, if any.
    pub fn broken_by(self, value: f64) -> Option<String> {
        let rule = match self {
            _ if self.contains(value) => return None,
            Self::Between(low, high) => format!("from {low} to {high}"),
            _ if value.abs() > Self::HUGE => "at most 1e15 in size".into(),
            Self::Positive => "positive".into(),
            Self::AtLeast(low) => format!("at least {low}"),
            Self::Any => "a number".into(),
        };
        Some(format!("must be {rule}, and is {value:?}"))
    }
}

/// The description of one parameter: its name, range, typical size, role and default.
#[derive(Debug, Clone, Copy)]
pub struct Parameter {
    /// The parameter's name; `name/i` is element i of an array.
    pub name: &'static str,
    pub about: &'static str,
    pub range: Range,
    /// A typical size, for optimisers.
    pub scale: f64,
    pub role: Role,
    pub default: Option<f64>,
    /// Its value in a member of the family that lacks it; NaN if none does.
    pub nested: f64,
}

impl Parameter {
    /// A parameter of either sign, whose typical size is `scale`.
    pub const fn real(scale: f64, about: &'static str) -> Self {
        Self {
            name: "",
            about,
            range: Range::Any,
            scale,
            role: Role::Dynamics,
            default: None,
            nested: f64::NAN,
        }
    }

    /// A parameter that must be above zero.
    pub const fn positive(scale: f64, about: &'static str) -> Self {
        Self::real(scale, about).within(Range::Positive)
    }

    /// A parameter that must be zero or more.
    pub const fn non_negative(scale: f64, about: &'static str) -> Self {
        Self::real(scale, about).within(Range::AtLeast(0.0))
    }

    /// A risk premium of either sign, which is zero by default.
    pub const fn premium(scale: f64, about: &'static str) -> Self {
        Self { role: Role::Premium, ..Self::real(scale, about).or(0.0) }
    }

    /// The same parameter under this name.
    pub const fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }

    /// The same parameter, with the value that it has in members of the family that lack it.
    pub const fn nests_at(self, nested: f64) -> Self {
        Self { nested, ..self }
    }

    /// The same parameter as a risk premium, with its range kept and this default.
    pub const fn priced(self, default: f64) -> Self {
        Self { role: Role::Premium, ..self.or(default) }
    }

    /// The parameter's slot in a chart, where it has the range and scale of `meaning`.
    pub const fn charted(self, meaning: Self) -> Self {
        meaning.named(self.name)
    }

    /// The same parameter, restricted to `range`.
    pub const fn within(self, range: Range) -> Self {
        Self { range, ..self }
    }

    /// The same parameter, marked as one that history alone identifies.
    pub const fn physical(self) -> Self {
        Self { role: Role::Physical, ..self }
    }

    /// The same parameter, with a default value.
    pub const fn or(self, default: f64) -> Self {
        Self { default: Some(default), ..self }
    }
}

/// The equity risk premium λ, which most families share.
pub const LAMBDA: Parameter = Parameter::real(1.0, "Coefficient of variance in the mean return").physical();
