//! Counts the blocks of a WASI command.

use super::markers::Markers;
use super::{Counting, Profile};
use crate::allocation::Setup;
use crate::allocation::session::Handler;
use crate::codegen::wasm::{Compiler, Image};
use crate::execute::effects::Folders;
use crate::execute::wasi::Guest;
use crate::input::WasmFile;
use crate::target::TargetOptions;
use anyhow::{Context, Result, bail};
use std::sync::Arc;

pub fn profile(
    file: &WasmFile,
    options: &TargetOptions,
    Counting { invocation, status }: &Counting,
    plain: Option<&Image>,
    handler: &mut Handler<'_>,
) -> Result<Profile> {
    let (compiler, place) = (Compiler::new(file, options)?, file.path.display());
    let plain = match plain {
        Some(image) => image,
        None => &compiler.compile(&Setup::default())?,
    };
    // The plain run comes first, so the counted one finds the same files whether or not an earlier
    // command left the program's outputs and caches behind.
    let folders = Folders::watch(&invocation.mounts);
    let expected = Guest::load(&file.path, plain)?.with_fixed_clocks().observe(invocation)?;
    expected.require_status(*status, "").with_context(|| place.to_string())?;
    let expected = folders.effects(expected)?;

    let mut markers = Markers::default();
    let mut image = compiler.compile_in_order(&mut |request, ctx| {
        handler(request, ctx)?;
        markers.insert(request, &mut ctx.output)
    })?;
    // SAFETY: the new code only adds to the counters, which the one guest of this image keeps.
    let counters = markers.rewrite([unsafe { image.code_mut() }?]);
    let counters = Arc::new(counters.with_context(|| place.to_string())?);
    let guest = Guest::load(&file.path, &image)?.with_fixed_clocks().with_counters(counters);
    let found = folders.effects(guest.observe(invocation).context("in the counted run")?)?;
    if let Some(part) = found.difference(&expected) {
        bail!("{place}: {part} differs between the plain run and the counted one");
    }
    Ok(markers.into_profile(found.transcript.blocks))
}
