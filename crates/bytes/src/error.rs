//! Why a function could not be compiled.

use cranelift_codegen::CodegenError;
use cranelift_module::ModuleError;
use std::fmt;

/// A function that could not be compiled with high bytes. It displays as the cause.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// Cranelift refuses the function.
    Codegen(CodegenError),
    /// High bytes cannot apply to this target, these settings or this program's set-up.
    Unsupported(String),
    /// The function cannot be allocated.
    Allocation(tessera_regalloc::Error),
    /// The allocation or the rewritten code failed its check. That is a bug in Tessera, or a
    /// Cranelift that emits moves differently.
    Unverified(String),
    /// The module refuses the definition.
    Module(Box<ModuleError>),
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Codegen(error) => error.fmt(formatter),
            Self::Unsupported(cause) => formatter.write_str(cause),
            Self::Allocation(error) => error.fmt(formatter),
            Self::Module(error) => error.fmt(formatter),
            Self::Unverified(cause) => {
                write!(formatter, "the high bytes fail their check: {cause}")
            }
        }
    }
}

impl std::error::Error for Error {}

impl From<CodegenError> for Error {
    fn from(error: CodegenError) -> Self {
        Self::Codegen(error)
    }
}

impl From<ModuleError> for Error {
    fn from(error: ModuleError) -> Self {
        Self::Module(Box::new(error))
    }
}

impl From<tessera_regalloc::Error> for Error {
    fn from(error: tessera_regalloc::Error) -> Self {
        Self::Allocation(error)
    }
}

/// Returns `Error::Unverified` unless the condition holds.
macro_rules! verify {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err($crate::Error::Unverified(format!($($message)+)));
        }
    };
}
pub(crate) use verify;
