//! Reads recordings, with the block counts beside them.

use crate::Result;
use regalloc2::Function;
use std::path::{Path, PathBuf};
use tessera_regalloc::record::{self, Problem};

/// One recording, with every counted run of it.
pub struct Module {
    pub functions: Vec<Problem>,
    pub workloads: Vec<Workload>,
}

pub struct Workload {
    pub name: String,
    /// By function and block.
    pub runs: Vec<Vec<u64>>,
}

/// Reads files, and the recordings in folders. Links to one recording make one module.
///
/// A module with counts keeps only the functions that ran, unless it `keeps_all`.
pub fn read(paths: &[PathBuf], keeps_all: bool) -> Result<Vec<Module>> {
    let mut groups: Vec<(PathBuf, Vec<PathBuf>)> = Vec::new();
    for path in paths {
        for file in files_at(path).map_err(in_file(path))? {
            let target = file.canonicalize().map_err(in_file(&file))?;
            match groups.iter_mut().find(|group| group.0 == target) {
                Some(group) => group.1.push(file),
                None => groups.push((target, vec![file])),
            }
        }
    }
    groups.iter().map(|(target, names)| read_module(target, names, keeps_all)).collect()
}

fn in_file<E: std::fmt::Display>(path: &Path) -> impl Fn(E) -> String {
    move |error| format!("{}: {error}", path.display())
}

fn files_at(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let entries = path.read_dir()?.map(|entry| Ok(entry?.path()));
    let mut files = entries.collect::<Result<Vec<_>>>()?;
    files.retain(|file| file.extension().is_some_and(|extension| extension == "problems"));
    files.sort();
    if files.is_empty() { Err("it has no file NAME.problems".into()) } else { Ok(files) }
}

fn read_module(path: &Path, names: &[PathBuf], keeps_all: bool) -> Result<Module> {
    let bytes = std::fs::read(path).map_err(in_file(path))?;
    let mut functions = record::decode(&bytes).map_err(in_file(path))?;
    let mut workloads = Vec::new();
    for file in names.iter().map(|name| name.with_extension("counts")).filter(|file| file.exists())
    {
        let name = file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let runs = read_counts(&file, &functions).map_err(in_file(&file))?;
        workloads.push(Workload { name, runs });
    }
    if !keeps_all && !workloads.is_empty() {
        let ran = |function: usize| {
            workloads.iter().any(|workload| workload.runs[function].iter().any(|&runs| runs > 0))
        };
        let is_kept: Vec<bool> = (0..functions.len()).map(ran).collect();
        keep(&mut functions, &is_kept);
        workloads.iter_mut().for_each(|workload| keep(&mut workload.runs, &is_kept));
    }
    Ok(Module { functions, workloads })
}

fn keep<T>(items: &mut Vec<T>, is_kept: &[bool]) {
    let mut is_kept = is_kept.iter();
    items.retain(|_| is_kept.next() == Some(&true));
}

/// How often each block of each function ran.
pub fn read_counts(path: &Path, functions: &[Problem]) -> Result<Vec<Vec<u64>>> {
    let text = std::fs::read_to_string(path)?;
    let mut lines = text.lines();
    if lines.next() != Some("tessera counts 1") {
        return Err("it does not start with `tessera counts 1`".into());
    }
    let parse = |line: &str| line.split_whitespace().map(|word| Ok(word.parse()?)).collect();
    let counts: Vec<Vec<u64>> = lines.map(parse).collect::<Result<_>>()?;
    if !counts.iter().map(Vec::len).eq(functions.iter().map(Function::num_blocks)) {
        return Err("it does not have one count for each block of the recording".into());
    }
    Ok(counts)
}
