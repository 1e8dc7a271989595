//! Declares a request, or a group of fields that requests share. One declaration gives its reader and its schema.

use utoipa::openapi::{RefOr, Schema};

/// The groups in brackets stand before and after its own fields, and are read as if they were its own. A field may
/// have another name on the wire, after `as`, and aliases, each after `or`.
macro_rules! request {
    (
        $(#[$($meta:tt)*])*
        $name:ident $([$($before:ident: $before_type:ty),*])? {
            $($(#[$($own:tt)*])* $field:ident $(as $wire:tt)? $(or $alias:literal)*: $kind:ident $(<$inner:ty>)?,)*
        } $([$($after:ident: $after_type:ty),*])?
    ) => {
        #[derive(Default)]
        pub struct $name {
            $($(pub(crate) $before: $before_type,)*)?
            $(pub(crate) $field: $kind $(<$inner>)?,)*
            $($(pub(crate) $after: $after_type,)*)?
        }

        const _: () = {
            use utoipa::openapi::{RefOr, Schema};
            use utoipa::{PartialSchema, ToSchema};

            use crate::service::requests::members::{Fields, Slot};

            #[derive(ToSchema)]
            #[serde(deny_unknown_fields)]
            $(#[$($meta)*])*
            #[allow(dead_code, reason = "only the schema is used")]
            struct Own { $($(#[$($own)*])* $(#[serde(rename = $wire)])? $field: $kind $(<$inner>)?,)* }

            impl PartialSchema for $name {
                fn schema() -> RefOr<Schema> {
                    crate::service::requests::declare::joined(
                        &[$($(<$before_type>::schema),*)?],
                        Own::schema(),
                        &[$($(<$after_type>::schema),*)?],
                    )
                }
            }

            impl ToSchema for $name {
                fn schemas(named: &mut Vec<(String, RefOr<Schema>)>) {
                    Own::schemas(named);
                    $($(<$before_type>::schemas(named);)*)?
                    $($(<$after_type>::schemas(named);)*)?
                }
            }

            impl Fields for $name {
                fn slots<'a>(&'a mut self, slots: &mut Vec<Slot<'a>>) {
                    $($(self.$before.slots(slots);)*)?
                    slots.extend([$(Slot::new(&[request!(@name $field $($wire)?) $(, $alias)*], &mut self.$field)),*]);
                    $($(self.$after.slots(slots);)*)?
                }

                fn clear(&mut self) {
                    *self = Self::default();
                }
            }
        };
    };
    (@name $field:ident) => { stringify!($field) };
    (@name $field:ident $wire:literal) => { $wire };
}

type Group = fn() -> RefOr<Schema>;

/// A request's own schema, with its groups' properties among its own.
pub fn joined(before: &[Group], own: RefOr<Schema>, after: &[Group]) -> RefOr<Schema> {
    let RefOr::T(Schema::Object(mut whole)) = own else { return own };
    let properties_of = |group: &Group| match group() {
        RefOr::T(Schema::Object(group)) => group.properties,
        _ => Default::default(),
    };
    let own_properties = std::mem::take(&mut whole.properties);
    for properties in
        before.iter().map(properties_of).chain([own_properties]).chain(after.iter().map(properties_of))
    {
        whole.properties.extend(properties);
    }
    whole.into()
}
