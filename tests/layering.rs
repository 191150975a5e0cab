//! The default path knows nothing of the research algorithms, and is the same with every feature.

use std::fs;
use std::path::{Path, PathBuf};

fn sources(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] }).collect()
}

/// The numbers of the lines that name `research` or a feature, outside comments and test modules.
fn offences(source: &str) -> Vec<usize> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap_or_default();
    let offends = |line: &str| {
        let code = line.split("//").next().unwrap_or_default();
        // `crate::classic` and `crate::GraphSize` are research code under its public names.
        let mut words = code.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        words.any(|word| ["research", "classic", "GraphSize"].contains(&word))
            || code.contains("feature = \"")
    };
    (1..).zip(code.lines()).filter(|(_, line)| offends(line)).map(|(number, _)| number).collect()
}

#[test]
fn the_pipeline_and_the_machine_name_no_research_code_and_no_feature() {
    for folder in ["src/pipeline", "src/machine"] {
        let files = sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder));
        assert!(!files.is_empty(), "{folder}");
        for file in files.iter().filter(|file| !file.ends_with("tests.rs")) {
            let lines = offences(&fs::read_to_string(file).unwrap());
            assert!(lines.is_empty(), "{}: lines {lines:?}", file.display());
        }
    }
}

#[test]
fn an_import_and_a_feature_are_found() {
    let source = "use crate::{Error, research::squeeze};
// research
#[cfg(all(unix, feature = \"std\"))]
#[cfg(test)]\nmod tests {
    use crate::research;";
    assert_eq!(offences(source), [1, 3]);
}

/// A bug in code that both share could not be rescued by either.
#[test]
fn fast_and_the_pipeline_import_nothing_from_each_other() {
    for (folder, other) in [("src/fast", "pipeline"), ("src/pipeline", "fast")] {
        for file in sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)) {
            let source = fs::read_to_string(&file).unwrap();
            for module in [other, "research"] {
                assert!(!source.contains(&format!("{module}::")), "{}", file.display());
            }
        }
    }
}
