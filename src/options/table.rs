//! Turns the one list of parts into types, builder methods and a table that can be read.

use super::Options;
use alloc::string::String;

/// Something that `--allocator` can name: a preset, or a value of a part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub(super) name: &'static str,
    pub(super) description: &'static str,
    pub(super) source: &'static str,
}

impl Entry {
    /// How it is written.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// What it does, in one line.
    pub fn description(&self) -> &'static str {
        self.description
    }

    /// Where the method was published.
    pub fn source(&self) -> &'static str {
        self.source
    }
}

/// One choice within a pipeline: what stands before `=`.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub(super) name: &'static str,
    pub(super) description: &'static str,
    pub(super) values: &'static [Entry],
    pub(super) default: fn() -> String,
    pub(super) get: fn(&Options) -> Option<String>,
    pub(super) set: fn(&mut Options, &str) -> Option<()>,
}

impl Part {
    /// How it is written.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// What it decides, in one line.
    pub fn description(&self) -> &'static str {
        self.description
    }

    /// Its values; none, if it takes a number.
    pub fn values(&self) -> &'static [Entry] {
        self.values
    }

    /// The value that it has when it is left out.
    pub fn default_value(&self) -> String {
        (self.default)()
    }
}

/// The type of a part's values.
pub(super) trait Setting: Sized {
    const VALUES: &'static [Entry];
    fn parse(text: &str) -> Option<Self>;
}

impl Setting for u32 {
    const VALUES: &'static [Entry] = &[];

    fn parse(text: &str) -> Option<Self> {
        text.parse().ok()
    }
}

/// Declares the enums of values. A row is `Variant = "name", "description", "source";`.
macro_rules! values {
    ($(
        $(#[$attribute:meta])*
        enum $kind:ident $(if $kind_feature:literal)? {
            $($(#[cfg($condition:meta)])?
            $variant:ident = $name:literal, $description:literal, $source:literal;)*
        }
    )*) => {$(
        $(#[$attribute])*
        $(#[cfg(feature = $kind_feature)])?
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $kind {
            $($(#[cfg($condition)])? #[doc = concat!($description, " (", $source, ").")] $variant,)*
        }

        $(#[cfg(feature = $kind_feature)])?
        impl table::Setting for $kind {
            const VALUES: &'static [Entry] = &[$(
                $(#[cfg($condition)])?
                Entry { name: $name, description: $description, source: $source },
            )*];

            fn parse(text: &str) -> Option<Self> {
                match text {
                    $($(#[cfg($condition)])? $name => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }

        $(#[cfg(feature = $kind_feature)])?
        impl core::fmt::Display for $kind {
            fn fmt(&self, formatter: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                formatter.write_str(match self {
                    $($(#[cfg($condition)])? Self::$variant => $name,)*
                })
            }
        }
    )*};
}
pub(super) use values;

/// Declares `Options`. A row is `"name", getter, builder: Type = default, "description";`.
macro_rules! parts {
    ($(
        $(#[cfg($condition:meta)])?
        $name:literal, $field:ident, $builder:ident: $kind:ty = $default:expr, $description:literal;
    )*) => {
        /// Selects the algorithm of each phase. The default is the preset `default`.
        ///
        /// ```
        /// use tessera_regalloc::options::{Assign, Options};
        ///
        /// let options = Options::default().with_assign(Assign::Punctual);
        /// assert_eq!("assign=punctual".parse(), Ok(options));
        /// ```
        #[derive(Clone, Debug, Default, PartialEq, Eq)]
        pub struct Options {
            $($(#[cfg($condition)])? $field: Option<$kind>,)*
        }

        impl Options {$(
            $(#[cfg($condition)])?
            #[doc = concat!($description, ".")]
            pub fn $field(&self) -> $kind {
                self.$field.unwrap_or($default)
            }

            $(#[cfg($condition)])?
            #[doc = concat!("Sets the part `", $name, "`.")]
            #[must_use]
            pub fn $builder(mut self, value: $kind) -> Self {
                self.$field = Some(value);
                self
            }
        )*}

        const PARTS: &[Part] = &[$(
            $(#[cfg($condition)])?
            Part {
                name: $name,
                description: $description,
                values: <$kind as table::Setting>::VALUES,
                default: || Options::default().$field().to_string(),
                get: |options| options.$field.map(|value| value.to_string()),
                set: |options, text| {
                    table::Setting::parse(text).map(|value| options.$field = Some(value))
                },
            },
        )*];
    };
}
pub(super) use parts;
