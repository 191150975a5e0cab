//! A function to allocate, a log to read, and a process for each choice.

use regalloc2::*;
use std::cell::Cell;
use std::process::Command;
use std::sync::Mutex;
use tessera_regalloc::record::Listing;
use tessera_regalloc::{Allocator, Options};

/// Each allocator finds another allocation for this.
const PROBLEM: &str = "\
tessera problem 1
file int
    class int: r0..r4
    saved r3 r4
block start:
    a:int in r0, b:int in r1, c:int in r2 = input
    d:int = op a
    e:int = op b
    f:int = op c
    jump -> head(a, b)
block head(x:int, y:int):
    z:int reuse 1 = add x, c
    branch z -> again, done
block again:
    r:int in r0 = call z in r0 clobbers r1 r2
    s:int = op r, d
    jump -> head(y, s)
block done:
    g:int = op d, e
    h:int = op g, f
    return h in r0, y in r1
";

static LOG: Lines = Lines(Mutex::new(Vec::new()));

struct Lines(Mutex<Vec<String>>);

impl log::Log for Lines {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        if record.target() == "regalloc2::tessera" {
            self.0.lock().unwrap().push(format!("{} {}", record.level(), record.args()));
        }
    }

    fn flush(&self) {}
}

/// What the drop-in has logged so far.
pub fn logged() -> Vec<String> {
    LOG.0.lock().unwrap().clone()
}

/// Runs `body` on each value of `TESSERA_ALLOCATOR`, in a process of its own, since a process has
/// one choice. The calling test is run again there. Returns what each call returned, as text.
pub fn under<T: std::fmt::Debug, const N: usize>(
    variables: [&str; N],
    body: impl FnOnce(&str) -> T,
) -> [String; N] {
    const MARK: &str = "the result: ";
    if std::env::var_os("IS_CHILD").is_some() {
        log::set_logger(&LOG).unwrap();
        log::set_max_level(log::LevelFilter::Info);
        println!("{MARK}{:?}", body(&std::env::var("TESSERA_ALLOCATOR").unwrap()));
        std::process::exit(0);
    }
    variables.map(|variable| {
        let mut command = Command::new(std::env::current_exe().unwrap());
        command.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]);
        command.env("IS_CHILD", "1").env("TESSERA_ALLOCATOR", variable);
        let output = command.env_remove("TESSERA_FAULTS").output().unwrap();
        let text = String::from_utf8_lossy(&output.stdout);
        let complaint = String::from_utf8_lossy(&output.stderr);
        text.split_once(MARK).unwrap_or_else(|| panic!("under `{variable}`: {complaint}")).1.into()
    })
}

/// The function of [`PROBLEM`], and what is to go wrong with it.
pub struct Sample {
    listing: Listing,
    /// How many more allocators panic on it.
    pub panics: Cell<usize>,
    /// How often it is still to hide its clobbers, which misleads an allocator.
    pub lies: Cell<usize>,
    /// How often it has told its clobbers, or hidden them.
    pub questions: Cell<usize>,
}

impl Sample {
    pub fn new() -> Self {
        let listing = Listing::parse(PROBLEM, None).unwrap();
        Self { listing, panics: Cell::new(0), lies: Cell::new(0), questions: Cell::new(0) }
    }

    pub fn env(&self) -> &MachineEnv {
        self.listing.problem().env()
    }

    /// What the drop-in makes of it.
    pub fn allocate(&self, algorithm: Algorithm, ctx: &mut Ctx) -> Result<String, RegAllocError> {
        let options = RegallocOptions { algorithm, ..RegallocOptions::default() };
        run_with_ctx(self, self.env(), &options, ctx).map(text)
    }
}

fn text(output: &Output) -> String {
    format!("{:?} {:?} {}", output.allocs, output.edits, output.num_spillslots)
}

/// What the drop-in gives for Cranelift's `backtracking`, and then for its `single_pass`.
pub fn allocate_both() -> [String; 2] {
    let ctx = &mut Ctx::default();
    [Algorithm::Ion, Algorithm::Fastalloc].map(|each| Sample::new().allocate(each, ctx).unwrap())
}

/// What the allocator of this name makes of the sample, without the facade.
pub fn directly(name: &str) -> String {
    let (sample, mut output) = (Sample::new(), Output::default());
    let stock = |algorithm| {
        let options = RegallocOptions { algorithm, ..RegallocOptions::default() };
        text(&upstream::run(&sample, sample.env(), &options).unwrap())
    };
    match name {
        "ion" => stock(Algorithm::Ion),
        "fastalloc" => stock(Algorithm::Fastalloc),
        _ => {
            let mut allocator = Allocator::new(name.parse::<Options>().unwrap());
            allocator.allocate(&sample, sample.env(), &mut output).unwrap();
            text(&output)
        }
    }
}

macro_rules! delegate {
    ($($name:ident($($argument:ident: $kind:ty),*) -> $result:ty;)*) => {$(
        fn $name(&self, $($argument: $kind),*) -> $result {
            self.listing.problem().$name($($argument),*)
        }
    )*};
}

impl Function for Sample {
    fn inst_clobbers(&self, inst: Inst) -> PRegSet {
        let count_down = |count: &Cell<usize>| count.replace(count.get().saturating_sub(1)) > 0;
        assert!(!count_down(&self.panics), "a planted panic");
        self.questions.set(self.questions.get() + 1);
        let clobbers = self.listing.problem().inst_clobbers(inst);
        if count_down(&self.lies) { PRegSet::empty() } else { clobbers }
    }

    delegate! {
        num_insts() -> usize;
        num_blocks() -> usize;
        num_vregs() -> usize;
        entry_block() -> Block;
        block_insns(block: Block) -> InstRange;
        block_succs(block: Block) -> &[Block];
        block_preds(block: Block) -> &[Block];
        block_params(block: Block) -> &[VReg];
        is_ret(inst: Inst) -> bool;
        is_branch(inst: Inst) -> bool;
        branch_blockparams(block: Block, inst: Inst, edge: usize) -> &[VReg];
        inst_operands(inst: Inst) -> &[Operand];
        spillslot_size(class: RegClass) -> usize;
    }
}
