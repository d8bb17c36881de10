"""The grammar of snippets in Python with NumPy."""

from tests.snippets import Grammar

RULES = {
    "n": "1 | 2 | 3 | 0.5 | 2.0 | 1.5 | .25 | 2. | 1e-1 | 1_0e-1 | 0b10",
    "i": "0 | 1 | 0 | 1 | -1 | -2",
    "y": "$h | $h | k | w | $n",
    "x": "$y | $y | a | b",
    "m": "F | G",
    "o": "+ | - | *",
    "s": """
        $s + $s | $s - $s | $s * $s | $s / $y | -$s | ($s) * $x | $x / $y / $y | $x / $y * $x
        $x**2 | -$x**2 | $y**-1 | 2**-$y | $y**2**0.5 | $x - ($s) | 1/2*$x | np.pi * $x
        np.sin($s) | np.cos($s) | np.exp(-$y) | math.sqrt($y) | np.expm1($y) | pow($y, 2)
        $m[$i, $i] | $m[$i][$i] | np.square($x) | np.log1p($y) | np.tanh($x)
        np.cos($s,) | ( ;; $s ;; ) | (($x)) | np . sin ($x) | $m[$i, $i,] | $m[($i, $i)]
    """,
    "L": """
        np.array([[$y, $y], [$y, $h]]) | np.array([[1.0, $h], [$y, -$y]])
        np.array([[1, $h], [0, $y]], dtype=float) | np.eye(2) * $y | np.diag([$h, $y])
        np.eye(2) + $h * np.eye(2, k=1) | np.array([[$y, $h], ;; TAB[-$y, $y]])
        np.array( ;; [[$y, $h,], [0, 1],],  # (rows ;; dtype=np.float64, ;; )
        np.array((($y, $h), (0, $y),),)
    """,
    "M": """
        $m + $m | $m - $m.T | $m * $m | $m @ $m | $x * $m | $m / $y | -$m | $m + $x | $m**2
        $m.dot($m) | np.dot($m, $m) | $m.copy() | $m.T @ $m | $m * $m @ $m | $m @ $m * $m | $L
        np.array([[$s, $s], [$s, $h]]) | np.outer($V, $V) | $m * $V | np.sin($m) | $m + $V
        np.matmul($m, $m) | np.linalg.matrix_power($m, 2) | np.transpose($m) * $x
    """,
    "V": "np.array([$x, $h]) | $m[$i] | $m[:, $i] | $m[$i, :] | np.diag($m) | ($m @ $m[$i])",
    "W": """
        $X | $X.T | $X[:] | $X[:, :] | $X[...] | $X[::-1] | np.asarray($X) | np.transpose($X)
        $X.transpose() | $X.view() | $X.reshape(2, 2) | np.array($X, copy=False) | ($X) | +$X
        $X.copy() | np.array($X) | np.copy($X) | $X.astype(float, copy=False) | $X.real
        np.atleast_2d($X) | np.squeeze($X) | $X.conj() | $X.T.T | $X[0:2, 0:2] | $X.mT | 1 * $X
        np.linalg.matrix_power($X, 1) | np.asarray($X, dtype=float) | np.block($X) | $X.T.copy()
    """,
    "D": "int | np.int64 | 'int' | 'i4' | bool | float | np.float64 | np.float32 | np.uint8",
    "J": """
        np.array([[1, 2], [0, 1]]) | np.eye(2, dtype=$D) | np.zeros((2, 2), $D) | np.diag([1, 2])
        np.ones((2, 2), dtype=$D) | np.full((2, 2), 1) | np.identity(2, $D) | np.full((2, 2), 1.)
        np.array([[1, 2], [0, 1]]) * 2 | np.array([[1, 2], [0, 1]]) / 1 | np.eye(2, 2, 0, $D)
        np.array([[1, 2], [0, 1]], $D) | np.zeros_like(np.diag([1, 2])) | np.eye(2).astype($D)
        np.outer([1, 2], [3, 1]) | np.array([[1, 2], [0, 1]]).T.copy() | np.array([[1, 2], [0, 1.]])
        np.kron([[1]], [[1, 2], [3, 4]]) | np.diag([1, 2]) @ np.diag([3, 1]) | np.diag([2**2, 1])
    """,
}

ORDINARY = """
    a = $s | b = $s | a $o= $s | a, b = b, $s | c = $s ;; b = c * $x | $X = $M | $X = $M | $X = $M
    $X[$i, $i] = $s | $X[$i][$i] = $s | $X[$i, $i] $o= $s | $X[$i] = $V | $X[:, $i] = $V
    $X $o= $M | $X /= $y | $X[:1, 1:] = $s | $X[$i, :] = $s | # $X = 2 * $X | a = $s  # b = 0
    H = $M ;; $X = H @ $Y | print($X) | a: float = $s | a = $s; b = $s | assert k > -100
    (a, b) = ($s, a,) | [a, (b, c)] = $s, [$s, 1] | a, b = $V | $X[0, 0], $X[1, 1] = $s, $s
    ω = $s ;; a = ω * $x | Δ_1: "float" = $s ;; b = Δ_1; | $X: np.ndarray = $M | $X @= $L
"""

TRAPS = """
    $p = $p / 2 | $p *= 2 | $p = $p * $y | $p, a = a, $p | $p += $n | $p = -$p
    t = w * $h ;; $X = $X * np.cos(t) | t = $h / 2 ;; $X[0, 1] = t | T = 2 * $h ;; $X = $X * T
    tf = $h * k ;; $X = $X * tf | e = $s ;; $X = $X * e**2 | pi = 3 ;; $X = $X * pi
    pi = 3 ;; $X = $X * np.pi | e = 3 ;; $X = $X * np.e**2 | I = $M ;; $X = $X + I
    A = $M ;; $X = A
    j = 2 ;; $X = $X * j | k_ = $s ;; $X = $X * k_ + k | a_ = $s ;; $X = $X * a_ + a
    self.a = $s ;; $X = $X * a + self.a | self.k = 2 * k ;; $X = $X * k + self.k
    self.F = $M ;; G = G + F + 2 * self.F | self.H = $X ;; self.H[0, 1] = $s
    sin = np.cos ;; $X = $X * sin(a) | from math import cos as sin ;; $X = $X * sin(a)
    from math import pi as a | from numpy import e as b | import cmath as a ;; a = 1.0
    exp = lambda x: 1 + x ;; $X = $X * exp(w) | from scipy.linalg import expm as exp ;; $X = exp($L)
    H = $W ;; H[$i, $i] = $s | H = $W ;; H $o= $y | H = $W ;; $X[$i, $i] = $s ;; $Y = $Y + H
    H = $W ;; $X $o= $y ;; $Y = $Y + H | H = $W ;; $X = $X * 2 ;; $Y = $Y + H | $Y = $W
    $Y = $W ;; $Y[0, 1] = $s | H = $W ;; K = H ;; H = 0 ;; K[0, 1] = $s | H = $W ;; H[:] = $M
    v = $X[$i] ;; v[$i] = $s | v = $X[:, $i] ;; v *= $y | v = $X.ravel() ;; v[1] = $s
    v = np.diag($X) ;; $X[0, 0] = $s ;; $Y = $Y * v | v = $X[0] ;; $X[0, 0] = $s ;; $Y[1] = v
    v = $X.diagonal() ;; $X *= 2 ;; $Y = $Y * v | c = $X[0, 1] ;; $X[0, 1] = $s ;; $Y = $Y * c
    F = G = $M ;; $X[0, 1] = $s | F, G = G, F | F, G = G, G ;; $X[1, 0] = $s | a = b = $s
    $X[0], $X[1] = $X[1], $X[0] | $X[0, 0], $X[1, 1] = $X[1, 1], $X[0, 0] | a, b = $V
    u, v = $X ;; u[0] = $s | H = [$X, $Y] ;; H[0][0, 1] = $s | H = $X, $Y ;; H[0][0, 1] = $s
    $X.T[0, 1] = $s | $X[0][:] = $s | $X[:][0] = $s | $X[:, 0][1] = $s | $X.flat[1] = $s
    $X[[0, 1], [1, 0]] = $s | $X[[0, 1]] = $Y[[1, 0]] | $X = $X[[1, 0]] | $X = $X[::-1, :] * 1
    $X[0:1, 0:1] = $s | $X[:-1] = $s | $X[1:5] = $s | $X[::2] = $s | $X[1:1] = $s | $X[:] = $V
    $X = $X * $Y[:, :1] | $X = $X * $Y[0][:, None] | $X = $X * $Y[0].T | $X = $X + $Y[0] @ $Y[1]
    $X = $X * $Y[:][0] | $X = $X * $Y[0:1][0] | $X[True] = $s | $X[$X > 1] = 0 | $X[(0, 1)] = $s
    $X += $X.T | $X @= $Y | $X **= 2 | $X //= 0.37 | $X %= 0.37 | a -= $x - $x | a /= $y * $y
    H = np.multiply($X, 2, out=$X) | np.add($X, $Y, out=$X) | H = np.add($X, $Y, $X)
    H = np.sin($X, $X) | $Y = np.sin($X, out=$X) + 1 | H = np.dot($Y, $Y, out=$X) | H = $X.sort()
    $Y = np.matmul($Y, $Y, $X) * 2 | $Y = np.power($Y, 2, $X) * 2 | $Y = np.square($Y, $X) * 2
    np.fill_diagonal($X, $s) | _ = np.fill_diagonal($X, $s) | $X.fill($s) | _ = $X.fill($s)
    $X.sort() | np.copyto($X, $Y) | print($X.fill(2)) | assert $X.fill(2) is None | $X.T | $X * 2
    print(a := $s) | c = (a := $s) | print(np.negative($X, out=$X)) | $X.put(1, $s)
    $X.__imul__(2) | print(f"{$X.fill(2)}") | $X.shape = (4,) ;; $X = $X.reshape(2, 2).T
    print("a = 0; #"); a = $s | c = "#"; a = $s | c = ''' ;; a = 0 ;; ''' | pass; a = $s
    import math; a = $s | assert k; a = $s | a = $x \\ ;; + $x | a = ($x ;; + $x) | a = $x ;; +$x
    format = $s ;; a = format | close, a = 1, $s | end = $s ;; a = end | a == $s | a: float
    if k > 100: a = 0 | for i in range(2): $X = $X * 2 | a = $x if k > 100 else $x
    def g(a): ;; TABreturn 2 * a ;; b = g($s) | def g(): ;; TABa = 0.0
    $X = np.eye(2, k=$i) + $Y | $X = np.eye(2, 2, $i) + $Y | $X = np.eye(N=2, M=2, k=-1) + $Y
    $X = np.diag([$x], k=1) + $Y | $X = np.diag([$x], -1) + $Y | $X = $X * np.diag($Y, 1)
    $X = np.transpose($Y, axes=(0, 1)) + 0 | $X = $Y.transpose(0, 1) + 0 | $X = np.dot(b=F, a=G)
    $X = np.array([$x, $x, $x, $h]).reshape(2, 2) | $X = $Y.reshape((2, 2), order="F") + 0
    $X = np.array([$x, $x, $x, $h]).reshape(2, 2, order='F') | $X = $X * np.sum($Y, axis=$i)
    $X = $X * np.array([$x, $h], ndmin=2).T | $X = np.linalg.inv(np.diag([$y, $h])) @ $Y
    $X = np.exp($L, where=False, out=np.ones((2, 2))) | $X = np.full((2, 2), fill_value=$h)
    $X = np.vstack([$V, $V]) | $X = np.column_stack([$V, $V]) | $X = np.stack([$V, $V], axis=$i)
    $X = np.block([[$V], [$V]]) | $X = np.array([$V, $V]) | $X = np.hstack([$Y[:, 1:], $Y[:, :1]])
    $X = np.kron($X, $Y)[1:3, :2] | $X = scipy.linalg.block_diag($h, $Y)[:2, :2] | $X = np.triu($Y)
    $X = scipy.linalg.expm(np.eye(2, k=1) * $h) | $X = np.linalg.solve(np.diag([$y, $h]), $Y)
    $X = np.power($Y, 2) | $X = pow($Y, 2) | $X = 2**$L | $X = 1 / ($Y**2 + 1) | $X = np.dot(a, $Y)
    $X = np.inner(F, G) | $X = np.multiply(F, G) | $X = $X * np.trace($Y) | $X = abs($Y)
    H = np.matrix($Y) ;; $X = np.array(H * H) | $X = np.asarray(np.matrix($Y)**2) * $Y
    H = $J ;; H[0, 1] = $h ;; $X = $X + H | H = $J ;; H[$i] = $h ;; $X = $X + H | $X = $X + $J
    H = $J ;; K = H.copy() ;; K[0, 1] = $h ;; $X = $X + K | $X = $X + np.array($L, dtype=$D)
    H = $J ;; K = np.zeros_like(H) ;; K[0, 1] = $h ;; $X = $X + K | $X = $X + ($L).astype($D)
    n = 2 ;; H = np.array([[n, 0], [1, n]]) ;; H[0, 1] = $h ;; $X = $X + H
    c = int ;; $X = $X + np.array($L, dtype=c) | $X = $X + np.asarray($L, $D)
    a = 7 // 2 * $x | a = -7 // 2 | a = 7 % 4 * $x | a = int($y) | a = round($h) | a = float($s)
    a = 2 ^ 3 | a = $x * (k > 1) | a = 1_0 * $x | a = 0x10 * $x | a = ~1 * $x | a = 1 << 2
    a = math.log(8, 2) | a = pow(3, 2, 5) | a = np.log10($y) | a = np.arctan2($y, -$y) | a = --$x
    a = np.sinc($y) | a = (1j * 1j).real | a = np.sqrt((-$y)**2) | a = $x or $x | a = -2**-2
    v = [$x, $h] * 2 ;; a = v[1] | v = [$x] + [$h] ;; $X = $X * v | $X = $X * np.array([$h] * 2)
    H = [[$x, $h]] * 2 ;; H[0][0] = $s ;; $X = np.array(H) | v = 2 * ($x, $h) ;; a = v[0]
    v = [$h, $x] ;; u = v ;; u[0] = $s ;; $X = $X * v | v = [$h] ;; v += [$x] ;; $X = $X * v
    v = [$h, $x] ;; H = [v, v] ;; v[0] = $s ;; $X = np.array(H) | v = [$h, $x] ;; v.reverse()
    c = np.array($h) ;; d = c ;; d *= 2 ;; $X = $X * c | c = $X[0, :1] ;; c *= 2
    a = sum([$x, $h]) | a = max($x, $h) | v = [$x, $h] ;; $X = $X * (v + v)[1] | a = len($X)
    $X = $X * np.array([[$x], [$h]]) | $X = $X * np.array([[$x, $h]]).T | $X = $X * $Y[:, 0:1].T
    $X = $X + $Y @ $V | $X = $X + $V @ $Y | $X = $X + np.dot($V, $V) | $X = $X * np.ones(2) * $y
    $X = $X + np.zeros(2) | $X = $X + np.kron($V, $V)[1] | $X = np.diag($X @ $V) | $X = $X + $V.T
    $X = np.diag(np.array([[$x, $h], [$x, $x]])) * $Y | $X = np.diag([[$x, $h], [1, $x]]) * $Y
    $X = scipy.linalg.block_diag([$x, $h], 1)[:, 1:] | $X = np.outer($Y, $V)[1:3]
    v = np.zeros(2) ;; v[1] = $h ;; $X[:, 0] = v | v = np.array([1, 2]) ;; v[0] = $h ;; $X[0] = v
    H = np.empty((2, 2)) ;; H[:] = $Y ;; $X = H * 2
    H = np.empty((2, 2), int) ;; H[:] = $Y ;; F += H
    self.H = $X ;; $X *= 2 ;; $Y = $Y + self.H
    other = self ;; other.c = 1 ;; self.c = 2 ;; a = other.c
    ω = $s ;; omega = 2 ;; a = ω | µ = $s ;; μ = 2 ;; a = µ | a, *c = $s, 1 | del a ;; a = $s
    other = self ;; self.c = 1 ;; other.c = 2 ;; a = self.c | a, $X[0, 0] = $X[0, 0], $s
    class C: ;; TABa = 5 | a, b = c = $s, $s | u, v = H = $X[0], $Y[1] ;; u[0] = $s
    a, a = 1, $s | a, (b, c) = $s, (1, 2) | n = 0 ;; n, $X[n, 0] = 1, $s | n = 0 ;; n = $X[n, 0] = 1
    a = b = a + $y | c = $s, ;; a = c[0] | (a) = $s | [a, b] = b, a
    import numpy as math ;; $X = math.exp($L) | import numpy.linalg as la ;; a = la.norm($X)
    a = math.tau | a = np.euler_gamma | a = math.e**$y
    a = np.power(2, 3) / 3 | a = np.reciprocal(2) | a = np.reciprocal($h) | a = np.cbrt(-$y)
    H = np.eye(2) ;; K = H ;; H += $Y ;; $X = K * 1 | H = np.diag([1, 2]) ;; H = H * $h ;; $X = H
"""

NUMPY = Grammar(
    rules=RULES,
    start="a = $y * $h | b = $y $o $y | F = $L | G = $L",
    ordinary=ORDINARY,
    traps=TRAPS,
    inputs="$p = $n | $p = 1.0 | $p = k * w | $p = np.pi | $p, c = $n, 1 | $p: float = 2.0",
    results="F + 2 * G * $h + a - b | F @ G + a * b * $h | (a * F - G) * $h + b",
    twins="""
        F * self.$h + G * $h + $h | F * self.k + G * k * $h + k | F * t + G * $h + $h + t
        F * other.$h + $h | F * $h_ + G * $h + $h | F * self.k + G * other.k + k * $h
    """,
    functions="""
        def transition(self, $h, k, w): ;; TABBODY ;; TABreturn RESULT
        def transition(self, $h: float, k=1.0, w=2.0): ;; TABBODY ;; TABF = RESULT ;; TABreturn F
    """,
    scripts="BODY ;; Phi = RESULT | import numpy as np ;; BODY ;; Phi = RESULT",
    number="NAME = VALUE",
)
