//! `define_function` and `compile`, as an embedder of cranelift-jit calls them.

#![cfg(target_arch = "x86_64")]

use cranelift_codegen::ir::{Function, Value, ValueLabel, ValueLabelAssignments, ValueLabelStart};
use cranelift_codegen::isa::{self, OwnedTargetIsa, unwind::UnwindInst};
use cranelift_codegen::settings::{self, Configurable, Flags};
use cranelift_codegen::{CompiledCode, Context, LabelValueLoc};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::Module;
use tessera_bytes::{Error, Options, compile, define_function};

const COUNT: usize = 15;

/// Reverses fifteen bytes in place. With their address, that is two values more than registers.
fn reverse() -> Function {
    reverse_with("", "return")
}

fn reverse_with(preamble: &str, end: &str) -> Function {
    let loads = (0..COUNT).map(|n| format!("v{} = load.i8 v0+{n}\n", n + 1));
    let stores = (0..COUNT).map(|n| format!("store v{}, v0+{}\n", n + 1, COUNT - 1 - n));
    let body: String = loads.chain(stores).collect();
    let text = format!(
        "function %reverse(i64) system_v {{\n{preamble}\nblock0(v0: i64):\n{body}{end}\n}}"
    );
    cranelift_reader::parse_functions(&text).unwrap().remove(0)
}

fn host() -> OwnedTargetIsa {
    cranelift_native::builder().unwrap().finish(Flags::new(settings::builder())).unwrap()
}

fn compiled(function: Function) -> Result<(CompiledCode, Function), Error> {
    let mut context = Context::for_function(function);
    context.set_disasm(true);
    Ok((compile(&mut context, &*host(), &Options::default())?, context.func))
}

fn has_high_bytes(code: &CompiledCode) -> bool {
    code.vcode.as_ref().unwrap().contains("rewritten as")
}

fn labelled(value: u32, label: u32) -> Function {
    let mut function = reverse();
    let start = ValueLabelStart { from: Default::default(), label: ValueLabel::from_u32(label) };
    let assignment = (Value::from_u32(value), ValueLabelAssignments::Starts(vec![start]));
    function.dfg.values_labels = Some([assignment].into());
    function
}

/// The opcode of the instruction at `offset`, after its prefixes.
fn opcode(code: &CompiledCode, offset: u32) -> u8 {
    let is_prefix = |byte: &u8| matches!(byte, 0x0f | 0x3e | 0x40..=0x4f);
    *code.code_buffer()[offset as usize..].iter().find(|byte| !is_prefix(byte)).unwrap()
}

/// Defines a function that reverses bytes, and runs it. Returns its code, and the number of handlers
/// that the module knows for it.
fn defined(function: Function, unwind_info: &str) -> (CompiledCode, Option<usize>) {
    let mut settings = settings::builder();
    settings.set("unwind_info", unwind_info).unwrap();
    let isa = cranelift_native::builder().unwrap().finish(Flags::new(settings)).unwrap();
    let mut module =
        JITModule::new(JITBuilder::with_isa(isa, cranelift_module::default_libcall_names()));
    let id = module.declare_anonymous_function(&function.signature).unwrap();
    let mut context = Context::for_function(function);
    context.set_disasm(true);
    let code = define_function(&mut module, id, &mut context, &Options::default()).unwrap();
    assert!(context.func.dfg.values_labels.is_none());
    let again = define_function(&mut module, id, &mut context, &Options::default());
    assert!(matches!(again, Err(Error::Module(_))));
    module.finalize_definitions().unwrap();
    let address = module.get_finalized_function(id);
    // SAFETY: the function has this signature, and touches `COUNT` bytes.
    let reverse =
        unsafe { std::mem::transmute::<*const u8, extern "sysv64" fn(&mut [u8; COUNT])>(address) };
    let mut bytes = *b"abcdefghijklmno";
    reverse(&mut bytes);
    assert_eq!(&bytes, b"onmlkjihgfedcba");
    let table = module.lookup_wasmtime_exception_data(address.addr());
    (code, table.map(|(_, table)| table.into_iter().map(|site| site.2.len()).sum()))
}

#[test]
fn the_code_runs_in_a_jit() {
    assert!(has_high_bytes(&defined(reverse(), "false").0));
}

#[test]
fn a_try_call_keeps_its_exception_table() {
    extern "sysv64" fn callee() {}
    let end = format!(
        "v20 = iconst.i64 {:#x}\ntry_call_indirect v20(), sig0, block1, [tag7: block2]\n\
         block1:\nreturn\nblock2:\ntrap user1",
        (callee as *const ()).addr()
    );
    let function = reverse_with("sig0 = () system_v", &end);
    // With bare bytes the table would be lost.
    assert!(has_high_bytes(&compiled(function.clone()).unwrap().0));
    let (code, handlers) = defined(function, "false");
    assert_eq!((has_high_bytes(&code), handlers), (false, Some(1)));
}

#[test]
fn with_unwind_information_the_module_compiles_the_function_itself() {
    // A module has a table, if an empty one, only for what it has compiled.
    let (code, handlers) = defined(reverse(), "true");
    assert_eq!((has_high_bytes(&code), handlers), (false, Some(0)));
}

#[test]
fn traps_and_unwind_data_describe_the_rewritten_code() {
    let (code, _) = compiled(reverse()).unwrap();
    let traps = code.buffer.traps();
    assert!(has_high_bytes(&code) && traps.len() == 2 * COUNT);
    assert!(traps[..COUNT].iter().all(|trap| matches!(opcode(&code, trap.offset), 0x8a | 0xb6)));
    assert!(traps[COUNT..].iter().all(|trap| opcode(&code, trap.offset) == 0x88));
    let saved = code.buffer.unwind_info.iter().filter_map(|(_, step)| match step {
        UnwindInst::SaveReg { reg, .. } => Some(reg.hw_enc()),
        _ => None,
    });
    assert_eq!(saved.collect::<Vec<_>>(), [3, 12, 13, 14, 15]);
}

#[test]
fn a_labelled_byte_is_where_its_location_says() {
    for value in 1..=COUNT {
        let before = labelled(value as u32, 7);
        let (code, after) = compiled(before.clone()).unwrap();
        assert!(has_high_bytes(&code) && after.dfg.values_labels == before.dfg.values_labels);
        assert_eq!(code.value_labels_ranges.keys().collect::<Vec<_>>(), [&ValueLabel::from_u32(7)]);
        // At the store of the value, its location is the register that the store reads.
        let offset = code.buffer.traps()[COUNT + value - 1].offset;
        let ranges = &code.value_labels_ranges[&ValueLabel::from_u32(7)];
        let range = ranges.iter().find(|range| (range.start..range.end).contains(&offset)).unwrap();
        let LabelValueLoc::Reg(register) = range.loc else { panic!("{range:?}") };
        let stored = match code.code_buffer()[offset as usize..] {
            [0x88, modrm, ..] => modrm >> 3 & 7,
            [rex @ 0x40..=0x4f, 0x88, modrm, ..] => (rex & 4) << 1 | modrm >> 3 & 7,
            _ => panic!("no store at {offset}"),
        };
        assert_eq!(register.to_real_reg().unwrap().hw_enc(), stored);
    }
}

#[test]
fn what_cannot_be_compiled_is_an_error() {
    let reserved = compiled(labelled(1, 0xffff_0001)).unwrap_err();
    assert_eq!(reserved.to_string(), "the debug label 0xffff0001 of v1 is reserved for widths");
    let mut invalid = reverse();
    invalid.signature.params.clear();
    assert!(matches!(compiled(invalid), Err(Error::Codegen(_))));
    let arm =
        isa::lookup_by_name("aarch64").unwrap().finish(Flags::new(settings::builder())).unwrap();
    let error =
        compile(&mut Context::for_function(reverse()), &*arm, &Options::default()).unwrap_err();
    assert_eq!(error.to_string(), "`bytes=high` is for x86-64 only, not for aarch64");
}
