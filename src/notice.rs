//! What a caller should know of a result. Each layer declares its own kinds, in its `notice.rs`.

use std::fmt;

/// A kind of [`Notice`]. Its constants can be matched against, and later releases may add more.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct NoticeKind {
    pub(crate) code: &'static str,
    pub(crate) remedy: &'static [&'static str],
}

impl NoticeKind {
    /// Its name in the service's replies, which never changes between releases.
    pub fn code(self) -> &'static str {
        self.code
    }

    pub(crate) fn saying(self, message: impl Into<String>) -> Notice {
        Notice { kind: self, message: message.into(), remedy: self.remedy }
    }
}

impl fmt::Debug for NoticeKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.code)
    }
}

/// Something doubtful about a result. It displays as a sentence, whose words may change between releases.
#[derive(Debug, Clone, PartialEq)]
pub struct Notice {
    kind: NoticeKind,
    pub(crate) message: String,
    pub(crate) remedy: &'static [&'static str],
}

impl Notice {
    /// What it is about.
    pub fn kind(&self) -> NoticeKind {
        self.kind
    }

    /// The inputs that could settle the doubt, by their names in a request.
    pub fn remedy(&self) -> &'static [&'static str] {
        self.remedy
    }

    /// With other fields than its kind's for a remedy.
    pub(crate) fn settled_by(self, remedy: &'static [&'static str]) -> Self {
        Self { remedy, ..self }
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.message)
    }
}

/// The notices of one computation, in the order in which they arose. Any layer's can be added.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Notices(Vec<Notice>);

impl Notices {
    /// Adds one.
    pub fn push(&mut self, notice: impl Into<Notice>) {
        self.0.push(notice.into());
    }

    /// Adds one if `holds`.
    pub fn push_if(&mut self, holds: bool, notice: impl Into<Notice>) {
        if holds {
            self.push(notice);
        }
    }

    /// Takes back all of these kinds.
    pub fn withdraw(&mut self, kinds: &[NoticeKind]) {
        self.0.retain(|notice| !kinds.contains(&notice.kind));
    }

    /// Puts `subject` before the message of each from the one at `first` on.
    pub fn attribute(&mut self, first: usize, subject: &str) {
        for notice in &mut self.0[first..] {
            notice.message.insert_str(0, &format!("{subject}: "));
        }
    }
}

impl std::ops::Deref for Notices {
    type Target = [Notice];

    fn deref(&self) -> &[Notice] {
        &self.0
    }
}

impl<T: Into<Notice>> Extend<T> for Notices {
    fn extend<I: IntoIterator<Item = T>>(&mut self, notices: I) {
        for notice in notices {
            self.push(notice);
        }
    }
}

impl IntoIterator for Notices {
    type Item = Notice;
    type IntoIter = std::vec::IntoIter<Notice>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

/// Declares a layer's kinds, each with its code and then the fields that could settle it. Those that the library can
/// give are public.
macro_rules! kinds {
    ($(#[$doc:meta] $visible:vis $name:ident = $code:literal $([$($field:ident)*])?;)*) => {
        impl crate::notice::NoticeKind {
            $(#[$doc] $visible const $name: Self = Self { code: $code, remedy: &[$($(stringify!($field)),*)?] };)*
        }
    };
}

/// Declares a layer's notices, each with its figures, its kind and its message.
macro_rules! notices {
    (#[$doc:meta] $name:ident {
        $($variant:ident $({ $($figure:ident: $type:ty),* })? is $kind:ident $message:block)*
    }) => {
        #[$doc]
        #[derive(Debug, Clone, PartialEq)]
        pub enum $name { $($variant $({ $($figure: $type),* })?,)* }

        impl From<$name> for crate::notice::Notice {
            fn from(notice: $name) -> Self {
                match notice {
                    $($name::$variant $({ $($figure),* })? => {
                        let message: String = $message;
                        crate::notice::NoticeKind::$kind.saying(message)
                    })*
                }
            }
        }
    };
}
