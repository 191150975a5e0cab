//! `compile`, as an embedder of cranelift-jit calls it.

#![cfg(target_arch = "x86_64")]

use cranelift_codegen::ir::{Function, Value, ValueLabel, ValueLabelAssignments, ValueLabelStart};
use cranelift_codegen::isa::{self, OwnedTargetIsa, unwind::UnwindInst};
use cranelift_codegen::settings::{self, Flags};
use cranelift_codegen::{CompiledCode, Context, LabelValueLoc};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::Module;
use tessera_bytes::{Error, Options, compile};

const COUNT: usize = 15;

/// Reverses fifteen bytes in place. With their address, that is two values more than registers.
fn reverse() -> Function {
    let loads = (0..COUNT).map(|n| format!("v{} = load.i8 v0+{n}\n", n + 1));
    let stores = (0..COUNT).map(|n| format!("store v{}, v0+{}\n", n + 1, COUNT - 1 - n));
    let body: String = loads.chain(stores).collect();
    let text = format!("function %reverse(i64) system_v {{\nblock0(v0: i64):\n{body}return\n}}");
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

/// The register that `movzx r64, byte [...]` at `offset` loads, if that is what is there.
fn loaded_register(code: &CompiledCode, offset: u32) -> Option<u8> {
    let [rex, 0x0f, 0xb6, modrm, ..] = code.code_buffer()[offset as usize..] else { return None };
    Some((rex & 4) << 1 | modrm >> 3 & 7)
}

#[test]
fn the_code_runs_in_a_jit() {
    let (code, function) = compiled(reverse()).unwrap();
    assert!(has_high_bytes(&code) && function.dfg.values_labels.is_none());
    let mut module =
        JITModule::new(JITBuilder::with_isa(host(), cranelift_module::default_libcall_names()));
    let id = module.declare_anonymous_function(&function.signature).unwrap();
    module
        .define_function_bytes(id, code.buffer.alignment.into(), code.code_buffer(), &[])
        .unwrap();
    module.finalize_definitions().unwrap();
    let address = module.get_finalized_function(id);
    // SAFETY: the function has this signature, and touches `COUNT` bytes.
    let reverse =
        unsafe { std::mem::transmute::<*const u8, extern "sysv64" fn(&mut [u8; COUNT])>(address) };
    let mut bytes = *b"abcdefghijklmno";
    reverse(&mut bytes);
    assert_eq!(&bytes, b"onmlkjihgfedcba");
}

#[test]
fn traps_and_unwind_data_describe_the_rewritten_code() {
    let (code, _) = compiled(reverse()).unwrap();
    let traps = code.buffer.traps();
    assert!(has_high_bytes(&code) && traps.len() == 2 * COUNT);
    assert!(traps[..COUNT].iter().all(|trap| loaded_register(&code, trap.offset).is_some()));
    let is_store = |offset: u32| {
        matches!(code.code_buffer()[offset as usize..], [0x88, ..] | [0x40..0x48, 0x88, ..])
    };
    assert!(traps[COUNT..].iter().all(|trap| is_store(trap.offset)));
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
            [rex, 0x88, modrm, ..] => (rex & 4) << 1 | modrm >> 3 & 7,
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
