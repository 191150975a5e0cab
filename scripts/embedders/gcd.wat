(module
  (func $gcd (export "gcd") (param $a i32) (param $b i32) (result i32)
    (if (i32.eqz (local.get $b)) (then (return (local.get $a))))
    (call $gcd (local.get $b) (i32.rem_u (local.get $a) (local.get $b)))))
