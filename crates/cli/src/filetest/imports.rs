//! Finds the functions of a file that need the host's libraries, which only native code can call.

use crate::codegen::link;
use crate::execute;
use crate::input::ClifFunction;
use anyhow::{Result, ensure};
use cranelift_codegen::ir::{self, ExternalName, InstructionData};
use std::collections::{HashMap, HashSet};

/// For each function, by its symbol, one outside the file that it calls, itself or through others.
/// A callee that exists nowhere is an error, as it is for native code.
pub fn by_function(functions: &[ClifFunction]) -> Result<HashMap<String, String>> {
    let defined: HashSet<_> = functions.iter().map(|f| link::symbol(&f.body.name)).collect();
    let mut callers = HashMap::<_, Vec<_>>::new();
    let mut pending = Vec::new();
    for function in functions {
        let caller = link::symbol(&function.body.name);
        for (inst, name) in callees(&function.body) {
            let callee = link::external_symbol(&function.body, name);
            if defined.contains(&callee) {
                callers.entry(callee).or_default().push(caller.clone());
                continue;
            }
            ensure!(
                matches!(name, ExternalName::LibCall(_)) || execute::is_in_runtime(&callee),
                "{}: it calls `{callee}`, which is not defined",
                function.title(inst.into())
            );
            pending.push((caller.clone(), callee));
        }
    }
    let mut imports = HashMap::new();
    while let Some((function, import)) = pending.pop() {
        let callers = callers.remove(&function).unwrap_or_default();
        pending.extend(callers.into_iter().map(|caller| (caller, import.clone())));
        imports.entry(function).or_insert(import);
    }
    Ok(imports)
}

/// What the instructions call or take the address of. The declarations would not do: some are
/// unused, and the parser fills the gaps in their numbers with nameless ones.
fn callees(body: &ir::Function) -> impl Iterator<Item = (ir::Inst, &ExternalName)> {
    let insts = body.layout.blocks().flat_map(|block| body.layout.block_insts(block));
    insts.filter_map(|inst| match body.dfg.insts[inst] {
        InstructionData::Call { func_ref, .. }
        | InstructionData::TryCall { func_ref, .. }
        | InstructionData::FuncAddr { func_ref, .. } => {
            Some((inst, &body.dfg.ext_funcs.get(func_ref)?.name))
        }
        _ => None,
    })
}
