//! The engine's types as the HTTP contract describes them. The engine itself knows nothing of OpenAPI.

/// Gives a type of the engine's the schema of one that is declared here.
macro_rules! described_by {
    ($engine:ty, $wire:ty) => {
        impl utoipa::PartialSchema for $engine {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                <$wire>::schema()
            }
        }

        impl utoipa::ToSchema for $engine {
            fn name() -> std::borrow::Cow<'static, str> {
                <$wire as utoipa::ToSchema>::name()
            }

            fn schemas(named: &mut Vec<(String, utoipa::openapi::RefOr<utoipa::openapi::Schema>)>) {
                <$wire>::schemas(named);
            }
        }
    };
}

/// Declares the schema of a type that is written as it stands. A variant or field that only one side has does not
/// compile.
macro_rules! schema {
    ($(#[$($meta:tt)*])* enum $name:ident mirrors $engine:ty {
        $($(#[$($own:tt)*])* $variant:ident $(($inner:ty))?,)*
    }) => {
        #[derive(serde::Serialize, utoipa::ToSchema)]
        $(#[$($meta)*])*
        enum $name { $($(#[$($own)*])* $variant $(($inner))?,)* }

        described_by!($engine, $name);
        const _: () = {
            type Engine = $engine;
            let _: fn(Engine) = |value| match value { $(Engine::$variant { .. } => {})* };
        };
    };
    ($(#[$($meta:tt)*])* struct $name:ident mirrors $engine:ty { $($(#[$($own:tt)*])* $field:ident: $kind:ty,)* }) => {
        #[derive(serde::Serialize, utoipa::ToSchema)]
        $(#[$($meta)*])*
        struct $name { $($(#[$($own)*])* $field: $kind,)* }

        described_by!($engine, $name);
        const _: () = {
            type Engine = $engine;
            let _: fn(Engine) = |Engine { $($field: _,)* }| {};
        };
    };
}

pub mod dated;
pub mod fields;

#[allow(dead_code, reason = "only the schemas are used")]
mod market;
mod quote;
#[allow(dead_code, reason = "only the schemas are used")]
mod results;

pub use self::market::{NameOrDescription, TextOrDividends};
