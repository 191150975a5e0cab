//! Expressions. Every float is made from an integer or has had its NaNs replaced.

use crate::choices::Types;
use crate::function::{MEMORY, Value, Writer};
use cranelift_codegen::ir::Type;
use cranelift_codegen::ir::types::{I8, I32, I64, I64X2, I128};

/// x86-64's `mov rax, rax`, `mov r8, r9` and `mov r9, r8`, which look like the markers of high bytes.
const MOVES: [i64; 3] = [0xc089_48c0_8948, 0xc889_4dc8_894d, 0xc189_4dc1_894d];
const COMPARISONS: [&str; 6] = ["eq", "ne", "slt", "sge", "ult", "ugt"];

impl Writer<'_, '_, '_> {
    pub fn any_variable(&mut self) -> Value {
        self.choices.pick(&self.variables)
    }

    /// A variable of this type, or now and then another one converted.
    pub fn operand(&mut self, kind: Type) -> Value {
        let alike: Vec<_> =
            self.variables.iter().copied().filter(|value| value.kind == kind).collect();
        if alike.is_empty() || self.choices.one_in(8) {
            let other = self.any_variable();
            return self.convert(other, kind);
        }
        self.choices.pick(&alike)
    }

    pub fn constant(&mut self, kind: Type) -> Value {
        let bits =
            if self.choices.one_in(3) { self.choices.pick(&MOVES) } else { self.choices.bits() };
        let scalar = if kind.is_int() && kind != I128 { kind } else { I64 };
        let bits = bits as u64 & u64::MAX >> (64 - scalar.bits());
        let value = self.define(scalar, format_args!("iconst.{scalar} {bits:#x}"));
        self.convert(value, kind)
    }

    pub fn store(&mut self, value: Value, offset: usize) {
        let address = self.define(I64, "stack_addr.i64 ss0");
        self.line(format_args!("store notrap {value}, {address}+{offset}"));
    }

    pub fn load_at(&mut self, kind: Type, offset: usize) -> Value {
        let address = self.define(I64, "stack_addr.i64 ss0");
        let value = self.define(kind, format_args!("load.{kind} notrap {address}+{offset}"));
        self.without_nans(value)
    }

    pub fn load(&mut self, kind: Type) -> Value {
        let offset = self.choices.number(0..=MEMORY - kind.bytes() as usize);
        self.load_at(kind, offset)
    }

    pub fn condition(&mut self) -> Value {
        let left = self.any_variable();
        let left = if left.kind.is_vector() { self.convert(left, I64) } else { left };
        let right = self.operand(left.kind);
        match left.kind.is_float() {
            true => self.define(I8, format_args!("fcmp lt {left}, {right}")),
            false => {
                let comparison = self.choices.pick(&COMPARISONS);
                self.define(I8, format_args!("icmp {comparison} {left}, {right}"))
            }
        }
    }

    /// The next value of a variable that holds `old`.
    pub fn compute(&mut self, old: Value) -> Value {
        let kind = old.kind;
        let other = match self.choices.number(0..=9) {
            7 => self.constant(kind),
            8 => self.load(kind),
            _ => self.operand(kind),
        };
        if kind == I8 && self.choices.one_in(2) {
            return self.with_byte_form(old, other);
        }
        match self.choices.number(0..=15) {
            // With `ireduce`, two live variables now share a vreg.
            14 => other,
            15 => {
                let condition = self.condition();
                self.define(kind, format_args!("select {condition}, {old}, {other}"))
            }
            _ if kind.lane_type().is_float() => {
                let operation = self.choices.pick(&["fadd", "fsub", "fmul", "fdiv"]);
                let result = self.define(kind, format_args!("{operation} {old}, {other}"));
                self.without_nans(result)
            }
            8 | 9 => self.shift(old),
            10..=13 if kind.is_int() && kind != I128 => self.with_fixed_registers(old, other),
            _ => {
                let operation = self.choices.pick(&["iadd", "isub", "bxor", "iadd", "bor", "bxor"]);
                self.define(kind, format_args!("{operation} {other}, {old}"))
            }
        }
    }

    /// One of `operations` that the targets of these types have for `kind`.
    fn pick_for(&mut self, kind: Type, operations: &[&'static str]) -> &'static str {
        let is_for_pulley = matches!(self.types, Types::Scalar | Types::Portable);
        match self.choices.pick(operations) {
            "rotl" if is_for_pulley && kind.bits() < 32 => "ishl",
            operation => operation,
        }
    }

    /// What x86-64 can do to a high byte where it is.
    fn with_byte_form(&mut self, old: Value, other: Value) -> Value {
        let result = match self.choices.number(0..=6) {
            0 => {
                let operation = self.choices.pick(&["bnot", "ineg", "bmask.i8"]);
                self.define(I8, format_args!("{operation} {old}"))
            }
            1 | 2 => {
                let operations =
                    ["iadd", "isub", "band", "bor", "bxor", "rotl", "ishl", "ushr", "sshr"];
                let (operation, constant) = (self.pick_for(I8, &operations), self.constant(I8));
                self.define(I8, format_args!("{operation} {old}, {constant}"))
            }
            // Not every target has this.
            4 if self.types == Types::Narrow => {
                let results = self.new_values(&[I8, I8]);
                self.line(format_args!(
                    "{}, {} = uadd_overflow {old}, {other}",
                    results[0], results[1]
                ));
                self.define(I8, format_args!("bxor {}, {}", results[0], results[1]))
            }
            3 | 4 => self.condition(),
            5 => {
                let address = self.address_from(other);
                self.line(format_args!("store notrap {old}, {address}"));
                return old;
            }
            _ => {
                let address = self.address_from(old);
                self.define(I8, format_args!("load.i8 notrap {address}"))
            }
        };
        let operation = self.choices.pick(&["iadd", "isub", "bxor"]);
        self.define(I8, format_args!("{operation} {result}, {other}"))
    }

    /// An address in the stack slot that depends on a byte, and so is in registers.
    fn address_from(&mut self, byte: Value) -> Value {
        let (base, index) = (self.define(I64, "stack_addr.i64 ss0"), self.convert(byte, I64));
        let mask = self.define(I64, format_args!("iconst.i64 {}", MEMORY - 1));
        let offset = self.define(I64, format_args!("band {index}, {mask}"));
        self.define(I64, format_args!("iadd {base}, {offset}"))
    }

    fn shift(&mut self, old: Value) -> Value {
        let operations: &[_] = if old.kind.is_vector() {
            &["ishl", "ushr"]
        } else {
            &["rotl", "ishl", "ushr", "sshr"]
        };
        let (operation, amount) = (self.pick_for(old.kind, operations), self.operand(I8));
        let shifted = self.define(old.kind, format_args!("{operation} {old}, {amount}"));
        self.define(old.kind, format_args!("iadd {shifted}, {old}"))
    }

    /// What x86-64 does in RAX and RDX, and for a byte, in AH.
    fn with_fixed_registers(&mut self, old: Value, other: Value) -> Value {
        let kind = old.kind;
        let one = self.define(kind, format_args!("iconst.{kind} 1"));
        let odd = self.define(kind, format_args!("bor {other}, {one}"));
        let result = match self.choices.pick(&["imul", "umulhi", "udiv", "urem", "srem", "umin"]) {
            // The lowest number modulo -1 overflows in the interpreter.
            "srem" => {
                let half = self.define(kind, format_args!("ushr {other}, {one}"));
                let positive = self.define(kind, format_args!("bor {half}, {one}"));
                self.define(kind, format_args!("srem {old}, {positive}"))
            }
            operation => self.define(kind, format_args!("{operation} {old}, {odd}")),
        };
        self.define(kind, format_args!("iadd {result}, {other}"))
    }

    pub fn without_nans(&mut self, value: Value) -> Value {
        let (kind, bits) = (value.kind, value.kind.as_int());
        if !kind.lane_type().is_float() {
            return value;
        }
        let is_number = self.define(kind.as_truthy(), format_args!("fcmp ord {value}, {value}"));
        let mask = if kind.is_vector() {
            is_number
        } else {
            self.define(bits, format_args!("bmask.{bits} {is_number}"))
        };
        let raw = self.bitcast(value, bits);
        let cleared = self.define(bits, format_args!("band {raw}, {mask}"));
        self.bitcast(cleared, kind)
    }

    fn bitcast(&mut self, value: Value, kind: Type) -> Value {
        if value.kind == kind {
            value
        } else {
            self.define(kind, format_args!("bitcast.{kind} little {value}"))
        }
    }

    /// Some value of type `kind` that depends on `value`; if that is `i64`, on all its bits.
    pub fn convert(&mut self, value: Value, kind: Type) -> Value {
        if value.kind == kind {
            return value;
        }
        let source = self.integer(value, kind == I64);
        if kind.is_float() {
            let small = self.convert(source, I32);
            return self.define(kind, format_args!("fcvt_from_sint.{kind} {small}"));
        }
        if kind.is_vector() {
            let word = self.convert(source, I64);
            let both = self.define(I64X2, format_args!("splat.i64x2 {word}"));
            let other = self.mix(word, word);
            let lanes = self.define(I64X2, format_args!("insertlane {both}, {other}, 1"));
            let vector = self.bitcast(lanes, kind);
            return self.without_nans(vector);
        }
        let operation = match source.kind.bits().cmp(&kind.bits()) {
            std::cmp::Ordering::Equal => return source,
            std::cmp::Ordering::Less => self.choices.pick(&["uextend", "sextend"]),
            std::cmp::Ordering::Greater => "ireduce",
        };
        self.define(kind, format_args!("{operation}.{kind} {source}"))
    }

    /// The bits of a value as a scalar integer. A vector's halves are mixed, and if `folds`, an `i128`'s.
    fn integer(&mut self, value: Value, folds: bool) -> Value {
        let halves = match value.kind {
            I128 if folds => {
                let halves = self.new_values(&[I64, I64]);
                self.line(format_args!("{}, {} = isplit {value}", halves[0], halves[1]));
                halves
            }
            kind if kind.is_vector() => {
                let lanes = self.bitcast(value, I64X2);
                (0..2)
                    .map(|lane| self.define(I64, format_args!("extractlane {lanes}, {lane}")))
                    .collect()
            }
            kind => return self.bitcast(value, kind.as_int()),
        };
        self.mix(halves[0], halves[1])
    }
}
