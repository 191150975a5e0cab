//! `tessera local`.

use crate::allocation::Setup;
use crate::codegen::Program;
use crate::columns::align;
use crate::target::TargetOptions;
use crate::{output, progress};
use anyhow::Result;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use tessera_regalloc::Options;
use tessera_regalloc::classic::local::{Score, Survey};
use tessera_regalloc::options::Boundary;

const EXAMPLES: &str = "\
docs/research/local-allocation.md explains the figures.

Examples:
  tessera local sqlite.wasm
  tessera local sqlite.wasm --boundary empty --opt-nodes 100";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// .clif, .wasm or .wat files, or recordings
    #[arg(required = true)]
    files: Vec<PathBuf>,

    /// What is in registers between blocks; the default spiller is scored only with global
    #[arg(long, value_parser = ["global", "empty"], default_value = "global")]
    boundary: String,

    /// The most references in a block for which MIX runs algorithm W
    #[arg(long, value_name = "N", default_value_t = Options::default().mix_length())]
    mix_length: u32,

    /// The count of live dirty values above which MIX runs algorithm W
    #[arg(long, value_name = "N", default_value_t = Options::default().mix_pressure())]
    mix_pressure: u32,

    /// The nodes of branch and bound that OPT may spend on a block
    #[arg(long, value_name = "N", default_value_t = Options::default().opt_nodes())]
    opt_nodes: u32,

    #[command(flatten)]
    target: TargetOptions,
}

impl Arguments {
    pub fn run(self) -> Result<ExitCode> {
        let boundary = if self.boundary == "empty" { Boundary::Empty } else { Boundary::Global };
        let options = Options::default().with_boundary(boundary).with_opt_nodes(self.opt_nodes);
        let options = options.with_mix_length(self.mix_length).with_mix_pressure(self.mix_pressure);
        let bar = progress::bar(self.files.len());
        for file in bar.wrap_iter(self.files.iter()) {
            let survey = self.survey(file, &options)?;
            bar.suspend(|| output::print(table(file, &survey)))?;
        }
        Ok(ExitCode::SUCCESS)
    }

    fn survey(&self, file: &Path, options: &Options) -> Result<Survey> {
        let mut survey = Survey::new(options.clone());
        let setup = Setup::default();
        Program::open(file, &self.target)?.allocate_each(&mut |request, ctx| {
            survey.add(request.function(), request.env())?;
            setup.allocate(request, ctx)
        })?;
        Ok(survey)
    }
}

fn table(file: &Path, survey: &Survey) -> String {
    let (contested, unproved) = (survey.contested(), survey.unproved());
    let title =
        format!("{}: sequences that spill {contested}, unproved {unproved}", file.display());
    let headings = ["", "loads+stores", "to opt", "weighted", "to opt", "losses"];
    let optimum = survey.scores().iter().find(|score| score.name() == "opt");
    let row = |score: &Score| {
        let ratio = |of: fn(&Score) -> f64| match optimum.map(of) {
            Some(least) if least > 0.0 => format!("{:.3}", of(score) / least),
            _ => "-".into(),
        };
        vec![
            format!("  {}", score.name()),
            score.operations().to_string(),
            ratio(|score| score.operations() as f64),
            format!("{:.1}", score.weighted()),
            ratio(Score::weighted),
            score.losses().to_string(),
        ]
    };
    let mut rows = vec![vec![title], headings.map(String::from).into()];
    rows.extend(survey.scores().iter().chain([survey.compulsory()]).map(row));
    align(&rows)
}
