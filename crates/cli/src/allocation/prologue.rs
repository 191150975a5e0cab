//! What Cranelift's prologue saves for an allocation, on each target and calling convention.
//!
//! A `MachineEnv` only prefers some registers to others, and Cranelift keeps its frame layout
//! private, so the rules are restated here. A test holds them against the emitted code.

use cranelift_codegen::ir;
use cranelift_codegen::isa::{CallConv, TargetIsa};
use regalloc2::{
    Edit, Function, Inst, MachineEnv, OperandConstraint, OperandKind, Output, PReg, PRegSet,
    RegClass,
};
use target_lexicon::Triple;

/// What decides a function's prologue, beyond its registers and their allocation.
#[derive(Clone, Copy, Debug)]
pub struct Convention {
    call_conv: CallConv,
    /// Some callee has another convention.
    has_foreign_calls: bool,
    /// Apple's compact unwind format saves registers in fixed pairs.
    saves_pairs: bool,
    /// A parameter is a dynamic vector, so AArch64's rules for scalable vectors apply.
    has_scalable_vectors: bool,
}

impl Convention {
    fn plain(call_conv: CallConv) -> Self {
        Self {
            call_conv,
            has_foreign_calls: false,
            saves_pairs: false,
            has_scalable_vectors: false,
        }
    }

    /// That of a CLIF function.
    pub fn of_clif(body: &ir::Function, isa: &dyn TargetIsa) -> Self {
        let (call_conv, parameters) = (body.signature.call_conv, &body.signature.params);
        let insts = body.layout.blocks().flat_map(|block| body.layout.block_insts(block));
        let is_foreign = |inst| {
            let callee = body.dfg.call_signature(inst).and_then(|s| body.dfg.signatures.get(s));
            callee.is_some_and(|callee| callee.call_conv != call_conv)
        };
        Self {
            call_conv,
            // Only s390x asks, and the search would add to every compile time.
            has_foreign_calls: isa.name() == "s390x" && { insts }.any(is_foreign),
            saves_pairs: call_conv == CallConv::AppleAarch64
                && isa.flags().enable_compact_unwind_abi(),
            has_scalable_vectors: parameters.iter().any(|p| p.value_type.is_dynamic_vector()),
        }
    }

    /// That of the function or trampoline that Wasmtime calls `symbol`.
    pub fn of_wasm(symbol: &str, triple: &Triple) -> Self {
        let is_called_by_host = !symbol.contains("]::function[")
            && ["array_to_wasm", "array-call", "::Array"].iter().any(|part| symbol.contains(part));
        Self::plain(if is_called_by_host {
            CallConv::triple_default(triple)
        } else {
            CallConv::Tail
        })
    }

    /// That of a recorded function, if its name shows that it is WebAssembly's.
    pub fn of_recorded(name: &str) -> Option<Self> {
        (name.starts_with("wasm[") && name.contains("]::function["))
            .then(|| Self::plain(CallConv::Tail))
    }

    /// A recording does not name its convention, but the registers tell some apart.
    fn guess(target: Target, function: &dyn Function, env: &MachineEnv) -> Self {
        const RDI: usize = 7;
        let first = function.block_insns(function.entry_block()).first();
        let arguments: Vec<_> = (function.inst_operands(first).iter())
            .filter_map(|operand| match (operand.kind(), operand.constraint()) {
                (OperandKind::Def, OperandConstraint::FixedReg(register)) => Some(register),
                _ => None,
            })
            .filter(|register| register.class() == RegClass::Int)
            .collect();
        let is_call = function.inst_clobbers(first) != PRegSet::empty();
        Self::plain(match target {
            Target::X64 if !is_call && !arguments.is_empty() && !arguments.contains(&int(RDI)) => {
                CallConv::WindowsFastcall
            }
            Target::S390x if env.preferred_regs_by_class[0].contains(int(6)) => CallConv::Tail,
            _ => CallConv::SystemV,
        })
    }
}

/// The registers that a prologue saves, beyond what it does to link the frames.
#[derive(Clone, Copy, Debug)]
pub struct Prologue {
    /// How many there are.
    pub saves: u64,
    /// The frame's bytes for them and for the spill slots, each area with its padding.
    pub frame_bytes: u64,
}

impl Prologue {
    /// That of `function`. Where `env` is none of Cranelift's, the integer registers that it does
    /// not prefer count as callee-saved.
    pub fn new(
        function: &dyn Function,
        env: &MachineEnv,
        output: &Output,
        convention: Option<Convention>,
    ) -> Self {
        let target = Target::of(env);
        let convention = convention.unwrap_or_else(|| Convention::guess(target, function, env));
        let rules = Rules { target, convention, env };
        let saved = rules.saved(rules.written(function, output));
        // An integer register has eight bytes on every target.
        let slot_bytes = 8 / function.spillslot_size(RegClass::Int).max(1);
        let alignment = if target == Target::S390x { 8 } else { 16 };
        let spill_area = (output.num_spillslots * slot_bytes).next_multiple_of(alignment);
        Self {
            saves: saved.len() as u64,
            frame_bytes: (spill_area + rules.save_area(&saved)) as u64,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Target {
    X64,
    Aarch64,
    Riscv64,
    S390x,
    Pulley,
    Other,
}

impl Target {
    /// No two of Cranelift's targets prefer the same registers.
    fn of(env: &MachineEnv) -> Self {
        let mask = |set: PRegSet| set.into_iter().fold(0u64, |mask, r| mask | 1 << r.hw_enc());
        match env.preferred_regs_by_class.map(mask) {
            [0x0fc7, 0x00ff, 0] => Self::X64,
            [0xffff, 0xffff_00ff, 0] => Self::Aarch64,
            [0xfc00, 0xfc00, 0xff00] => Self::Riscv64,
            [0x3c | 0xfc, 0xffff_00ff, 0] => Self::S390x,
            [0xffff, 0xffff_ffff, 0xffff_ffff] => Self::Pulley,
            _ => Self::Other,
        }
    }
}

struct Rules<'a> {
    target: Target,
    convention: Convention,
    env: &'a MachineEnv,
}

impl Rules<'_> {
    /// The registers that edits, results and clobbers overwrite.
    fn written(&self, function: &dyn Function, output: &Output) -> PRegSet {
        let edited = output.edits.iter().filter_map(|(_, Edit::Move { to, .. })| to.as_reg());
        let mut written = edited.fold(PRegSet::empty(), PRegSet::with);
        for inst in (0..function.num_insts()).map(Inst::new) {
            let operands = function.inst_operands(inst).iter().zip(output.inst_allocs(inst));
            let results = operands.filter(|(operand, _)| operand.kind() == OperandKind::Def);
            let results = results.filter_map(|(_, place)| place.as_reg());
            let results = results.fold(PRegSet::empty(), PRegSet::with);
            let mut overwritten = function.inst_clobbers(inst);
            overwritten.union_from(results);
            let counts = self.counts_clobbers(overwritten, function.is_branch(inst));
            written.union_from(if counts { overwritten } else { results });
        }
        written
    }

    /// AArch64 and s390x preserve half of some vector registers. A call clobbers those whole, but
    /// forces no save unless the callee preserves less than this function must.
    fn counts_clobbers(&self, overwritten: PRegSet, is_try_call: bool) -> bool {
        let has = |number| overwritten.contains(int(number));
        match (self.target, self.convention.call_conv) {
            (Target::Other, _) => false,
            (Target::Aarch64, CallConv::PreserveAll) => true,
            (Target::Aarch64, CallConv::Winch) => has(28),
            (Target::Aarch64, _) => has(19),
            (Target::S390x, own) => {
                let is_tail_callee = has(6);
                is_try_call
                    || self.convention.has_foreign_calls
                    || is_tail_callee != (own == CallConv::Tail)
            }
            _ => true,
        }
    }

    fn is_callee_saved(&self, register: PReg) -> bool {
        use {CallConv::*, RegClass::*, Target::*};
        let number = register.hw_enc();
        let is_unpreferred = self.env.non_preferred_regs_by_class[0].contains(register);
        match (self.target, self.convention.call_conv, register.class()) {
            (Other, ..) => is_unpreferred,
            (_, PreserveAll, _) => true,
            (X64, Winch, _) => false,
            (X64, WindowsFastcall, Int) => is_unpreferred || matches!(number, 6 | 7),
            (X64, WindowsFastcall, Float) => number >= 6,
            (Aarch64, _, Float) if self.convention.has_scalable_vectors => matches!(number, 8..=23),
            (Aarch64 | S390x, _, Float) => matches!(number, 8..=15),
            (Riscv64, _, Int) => matches!(number, 2 | 8 | 9 | 18..=27),
            (Riscv64, _, Float) => matches!(number, 8 | 18..=27),
            (Pulley, _, Int) => number >= 16,
            _ => is_unpreferred,
        }
    }

    fn saved(&self, written: PRegSet) -> Vec<PReg> {
        let mut saved: Vec<_> = written.into_iter().filter(|&r| self.is_callee_saved(r)).collect();
        if self.convention.saves_pairs {
            // The pairs are x19 with x20 and so on, and v8 with v9 and so on.
            let partner = |register: &PReg| match register.class() {
                RegClass::Int => int(((register.hw_enc() - 1) ^ 1) + 1),
                class => PReg::new(register.hw_enc() ^ 1, class),
            };
            saved = saved.iter().flat_map(|register| [*register, partner(register)]).collect();
            saved.sort();
            saved.dedup();
        }
        if self.target == Target::S390x { self.stored_by_s390x(saved) } else { saved }
    }

    /// One instruction stores all integer registers from the lowest that needs it. r14 and r15,
    /// the last two, are the return address and the stack pointer.
    fn stored_by_s390x(&self, mut saved: Vec<PReg>) -> Vec<PReg> {
        let integers = saved.iter().filter(|register| register.class() == RegClass::Int);
        let lowest = integers.map(|register| register.hw_enc().max(6)).min().unwrap_or(14);
        saved.retain(|register| register.class() != RegClass::Int);
        if self.convention.call_conv == CallConv::PreserveAll {
            let vectors = (0..32).map(|number| PReg::new(number, RegClass::Float));
            saved = vectors.chain((0..6).map(int)).collect();
        }
        saved.into_iter().chain((lowest..14).map(int)).collect()
    }

    fn save_area(&self, saved: &[PReg]) -> usize {
        let [integers, floats, vectors] = [RegClass::Int, RegClass::Float, RegClass::Vector]
            .map(|class| saved.iter().filter(|register| register.class() == class).count());
        let padded = |bytes: usize| bytes.next_multiple_of(16);
        match (self.target, self.convention.call_conv) {
            (Target::X64, _) | (Target::Aarch64, CallConv::PreserveAll) => {
                padded(8 * integers) + 16 * floats
            }
            (Target::Aarch64, _) => padded(8 * integers) + padded(8 * floats),
            // The caller's frame has the room for r6 and up.
            (Target::S390x, CallConv::PreserveAll) => 8 * 6 + 16 * floats,
            (Target::S390x, _) => 8 * floats,
            _ => padded(8 * (integers + floats)) + 16 * vectors,
        }
    }
}

fn int(number: usize) -> PReg {
    PReg::new(number, RegClass::Int)
}
