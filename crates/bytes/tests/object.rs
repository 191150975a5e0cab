//! `define_function`, as an embedder of cranelift-object calls it.

#![cfg(all(target_arch = "x86_64", target_os = "linux"))]

use cranelift_codegen::Context;
use cranelift_codegen::settings::{self, Configurable, Flags};
use cranelift_module::{Linkage, Module, default_libcall_names};
use cranelift_object::object::{File, Object, ObjectSection};
use cranelift_object::{ObjectBuilder, ObjectModule};
use std::path::Path;
use std::process::Command;
use tessera_bytes::{Options, define_function};

const COUNT: usize = 15;
const MAIN: &str = r#"
    #include <stdio.h>
    void show_reversed(char *);
    int main(void) {
        char text[] = "abcdefghijklmno";
        show_reversed(text);
    }"#;

/// An object whose function reverses fifteen bytes and passes them to `puts`, and whether that uses
/// high bytes.
fn object(unwind_info: bool) -> (Vec<u8>, bool) {
    let mut settings = settings::builder();
    settings.enable("is_pic").unwrap();
    settings.set("unwind_info", &unwind_info.to_string()).unwrap();
    let isa = cranelift_native::builder().unwrap().finish(Flags::new(settings)).unwrap();
    let mut builder = ObjectBuilder::new(isa, "reverse", default_libcall_names()).unwrap();
    builder.unwind_info(unwind_info);
    let mut module = ObjectModule::new(builder);

    let loads = (0..COUNT).map(|n| format!("v{} = load.i8 v0+{n}\n", n + 1));
    let stores = (0..COUNT).map(|n| format!("store v{}, v0+{}\n", n + 1, COUNT - 1 - n));
    let body: String = loads.chain(stores).collect();
    // The module's first function is u0:0.
    let text = format!(
        "function %show_reversed(i64) system_v {{\nfn0 = u0:0(i64) system_v\n\
         block0(v0: i64):\n{body}call fn0(v0)\nreturn\n}}"
    );
    let function = cranelift_reader::parse_functions(&text).unwrap().remove(0);
    module.declare_function("puts", Linkage::Import, &function.signature).unwrap();
    let id = module.declare_function("show_reversed", Linkage::Export, &function.signature);
    let mut context = Context::for_function(function);
    context.set_disasm(true);
    let code = define_function(&mut module, id.unwrap(), &mut context, &Options::default());
    let has_high_bytes = code.unwrap().vcode.unwrap().contains("rewritten as");
    (module.finish().emit().unwrap(), has_high_bytes)
}

/// Links the object in a folder with this name, and returns what the program prints.
fn printed(name: &str, object: &[u8]) -> String {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join("reverse.o"), object).unwrap();
    std::fs::write(folder.join("main.c"), MAIN).unwrap();
    let run = |command: &mut Command| {
        let output = command.current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    run(Command::new("cc").args(["main.c", "reverse.o", "-o", "main"]));
    run(&mut Command::new(folder.join("main")))
}

#[test]
fn rewritten_code_links_with_its_relocations_and_runs() {
    let (object, has_high_bytes) = object(false);
    assert!(has_high_bytes);
    assert_eq!(printed("high-bytes", &object), "onmlkjihgfedcba\n");
}

#[test]
fn unwind_information_reaches_the_object() {
    let (object, has_high_bytes) = object(true);
    assert!(!has_high_bytes);
    // The function's entry refers to its code.
    let file = File::parse(&*object).unwrap();
    assert_eq!(file.section_by_name(".eh_frame").unwrap().relocations().count(), 1);
    assert_eq!(printed("unwind-information", &object), "onmlkjihgfedcba\n");
}
