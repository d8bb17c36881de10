"""The grammar of snippets in C++ with Eigen.

Matrix expressions do not nest, since the compiler's time grows with the number of their types. No
snippet may have undefined behaviour.
"""

from tests.snippets import Grammar

RULES = {
    "n": "1 | 2 | 3 | 0.5 | 2.0 | 1.5 | .25 | 2. | 1e-1",
    "r": "$h | k | w | 0.5 | 2.0",
    "i": "0 | 1",
    "y": "$h | $h | k | w | $n",
    "x": "$y | $y | a | b",
    "m": "F | G",
    "o": "+ | - | *",
    "s": """
        $s + $s | $s - $s | $s * $s | $s / $y | - $s | ($s) * $x | $x / $y / $y | $x / $y * $x
        $x - ($s) | 1.0/2*$x | M_PI * $x | std::sin($s) | cos($s) | std::exp(-$y) | sqrt($y)
        std::pow($y, 2) | $m($i, $i) | std::expm1($y)
    """,
    "T": "Eigen::Matrix2d | Eigen::Matrix2d | Matrix2d | Eigen::Matrix<double, 2, 2>",
    "M": """
        $m + $m | $m - $m | $m * $m | $r * $m | $m / $r | -$m | $m.cwiseProduct($m)
        $T::Identity() | $T::Zero() | $m.transpose() * $m
    """,
    "I": """
        int | long | unsigned | short | size_t | std::size_t | long long | unsigned int | int32_t
        std::int64_t | const int | auto | Eigen::Index | uint8_t | char | bool | float | double
        const auto | long int | long double | signed | std::ptrdiff_t
    """,
    "Q": """
        1/2 | 3/2 | -7/2 | 7/-2 | 1/2. | 1./2 | (1 + 2)/2 | 3/2/2.0 | 3/2.0/2 | 2*3/4 | 7%4 | -7%4
        1/2.f | 3L/2 | 3u/2 | 1e0/2 | (double)1/2 | (double)(1/2) | double(1)/2 | double(3/2) | 010
        static_cast<double>(3)/2 | static_cast<double>(3/2) | static_cast<int>(2.5) | (int)2.5
        int(2.5) | std::pow(3, 2)/2 | std::abs(3)/2 | sqrt(9)/2 | (2^3) | 0x10 | 1'0 | (1 << 2)
        (1, 2) | (k > 1) | !0 | std::max(3, 2)/2 | (3)/(2) | -(3)/2 | +3/2 | (float)3/2 | true/2
        std::floor(2.5) | (0u - 1)/2000000000 | 3/(1 + 1) | 3/(1. + 1) | (long)2.5 | 5/2*2
    """,
}

ORDINARY = """
    a = $s; | b = $s; | a $o= $s; | { const double c = $s; b = c * $x; } | $X = $M; | $X = $M;
    const double q = $s; ;; b = q * $x; | $X($i, $i) = $s; | $X($i, $i) $o= $s; | $X *= $r;
    $X << $x, $x, ;; TAB$x, $h; | $X += $Y; | $X *= $Y; | // $X = 2 * $X; | a = $s; /* b = 0; */
    $T K = $M; ;; $X = K * $Y; | $X.setIdentity(); | $X = $Y.transpose(); | a = $s; b = $s;
    auto z = $r * $x; ;; $X(0, 1) = z; | $X << $s, $s, $s, $s;
"""

TRAPS = """
    $p = $p / 2; | $p *= 2; | $p = $p * $y; | $p += $n; | $p = -$p; | $p++; | --$p;
    double t = w * $h; ;; $X *= cos(t); | const double t = $h / 2; ;; $X(0, 1) = t;
    double T = 2 * $h; ;; $X *= T; | double tf = $h * k; ;; $X *= tf; | double pi = 3; ;; a = pi;
    double pi = 3; ;; a = M_PI; | double e = $s; ;; a = pow(e, 2); | $T I = $M; ;; $X += I;
    $T A = $M; ;; $X = A * $Y; | double j = 2; ;; a = j * j; | double k_ = $s; ;; a = k_ + k;
    double a_ = $s; ;; b = a_ + a; | this->k = 2 * k; ;; a = k + 3 * this->k;
    { double a = $r; b = a; } | { ;; double $p = 3; ;; b = $p; ;; } | { $T F = G; F(0, 0) = 5; }
    a = $Q; | a = $Q * $x; | a = $r * $Q; | $X(0, 1) = $Q * $h; | $X << 1, $Q, $Q * $h, 1;
    a += $Q; | a = pow($y, $Q); | a = $x + $Q; | $X *= $Q; | double c = $Q; ;; a = c / 2;
    $I n = 3; ;; a = n / 2; | $I n = 2.5; ;; a = n; | $I n = 3 * $h; ;; a = n * $h;
    $I n = 3, m = 2; ;; a = n / m; | $I n(3); ;; a = n / 2; | $I n{3}; ;; a = n / 2 * $h;
    int n = 3; ;; n /= 2; ;; a = n; | int n = 3; ;; n *= 0.5; ;; a = n;
    int n; ;; n = 3 * $h; a = n;
    auto n = 3; ;; n = 2.5; ;; a = n; | int n = 3; ;; auto m = n; ;; a = m / 2;
    a = 3; ;; b = a / 2;
    unsigned n = 1; ;; a = (n - 2) / 1e9; | uint8_t n = 200; ;; n += 100; ;; a = n;
    int v[2] = {3, 2}; ;; a = v[0] / v[1]; | double v[2] = {3, 2}; ;; a = v[0] / v[1];
    double v[2][2] = {{1, $h}, {$r, 2}}; ;; a = v[0][1]; | double v[3] = {$h}; ;; a = v[0] + v[2];
    typedef int real; ;; real c = 3 * $h; ;; a = c; | using real = int; ;; real c = 3; ;; a = c / 2;
    using Matrix2d = Eigen::Array22d; ;; Matrix2d H = $X; ;; H = H * H; ;; $X = H;
    static double c = $h; ;; a = c; | static const double c = k * $h; ;; a = c;
    static double c = 1; ;; c *= 2; ;; a = c; | static const double c = 2.5; ;; a = c;
    static $T H = $X; ;; $Y += H; | static $T H = $T::Identity(); ;; H(0, 1) += $h; ;; $X += H;
    const static double c = $h; ;; a = c; | thread_local double c = $h; ;; a = c;
    double static c = $h; ;; a = c; | constexpr double c = 1 / 2; ;; a = c;
    double& c = a; ;; c = $s; | double &c = a; ;; a = $s; ;; b = c; | auto& c = a; ;; c *= 2;
    const double& c = a; ;; a = $s; ;; b = c; | double c = 1, &d = a; ;; d = $s;
    auto&& c = a; c++;
    double& c = $X(0, 1); ;; c = $s; | const auto& c = $X(0, 1); ;; $X *= 2.0; ;; a = c;
    double* c = &a; ;; *c = $s; | auto c = &a; ;; c[0] = $s; | $X.data()[1] = $s;
    $T& H = $X; ;; H(0, 1) = $s; | auto& H = $X; ;; H *= $r; | auto H = $X; ;; H(0, 1) = $s;
    const $T& H = $X; ;; $X(0, 1) = $s; ;; $Y += H; | $T H = $X; ;; $X(0, 1) = $s; ;; $Y += H;
    auto H = $r * $X; ;; $X(0, 1) = $s; ;; $Y = H; | auto H = F + G; ;; $X *= 2.0; ;; $Y = H;
    const auto H = F * G; ;; $X.setIdentity(); ;; $Y = H;
    auto H = $X.transpose(); ;; H(0, 1) = $s;
    auto H = $X.transpose(); ;; $X = H; | auto H = (F + G).eval(); ;; $X *= 2.0; ;; $Y = H;
    auto v = $X.col(0); ;; v(1) = $s; | auto v = $X.row(1); ;; $X(1, 0) = $s; ;; a = v(0);
    auto H = a * $X; ;; a = $s; ;; $Y = H; | decltype(auto) c = (a); ;; c = $s;
    Eigen::Ref<Matrix2d> H = $X; ;; H(0, 1) = $s; | $T H($X); ;; H(0, 1) = $s; ;; $Y = H;
    $X = $X.transpose(); | $X = $X.transpose().eval(); | $X.transposeInPlace(); | $X.transpose();
    $X += $X.transpose(); | $X = $X + $X.transpose(); | $X = $r * $X.transpose(); | $X = $X * $X;
    $X = $X.transpose() * $r; | $X = $X.adjoint(); | $X = ($X).transpose(); | $X = $X.reverse();
    $X = $Y * $Y + $X.transpose(); | $X = ($X + $Y).transpose(); | $X.noalias() = $X * $Y;
    $X.noalias() = $Y * $Y; | $X << $X(1, 1), $X(0, 0), $X(0, 1), $X(1, 0); | $X = $X * $X(0, 0);
    $X << $X.row(1), $X.row(0); | $X << $Y.col(1), $Y.col(0); | $X.row(0) = $X.col(0).transpose();
    $X.col(1) = $X.row(0).transpose(); | $X.row(0) = $Y.row(1); | $X.col($i) *= $r;
    $X /= $X(0, 0);
    $X.row($i) << $x, $h; | $X.diagonal() << $x, $h; | $X.block<1, 1>(0, 1) << $h; | $X(1) = $s;
    a = $X(2); | a = $X.coeff(0, 1); | $X.coeffRef(0, 1) = $s; | $X.topRows(1) = $Y.bottomRows(1);
    Eigen::Matrix<double, 2, 2, Eigen::RowMajor> H; ;; H << 1, $h, k, 2; ;; a = H(1);
    Eigen::Array22d H; ;; H << 1, $h, k, 2; ;; H = H * H; ;; $X = H; | $X = $X.array() * $Y.array();
    Array22d H = $X; ;; H *= H; ;; $Y = H.matrix(); | auto H = $X.array(); ;; $Y = H * H;
    Eigen::Array<double, 2, 2> H = $X; ;; $Y = H * H; | $X.array() += $r;
    $X = $Y.array().square();
    Eigen::Matrix2i H; ;; H << 1, 2, 3, 4; ;; a = H(1, 0) / H(0, 1);
    Eigen::Matrix<int, 2, 2> H; ;; H(0, 1) = 3 * $h; ;; a = H(0, 1);
    Eigen::Vector2d v($r, $h); ;; $X = v * v.transpose(); | Vector2d v(2, 1); ;; $X.col(0) = v;
    Vector2d v; ;; v << $x, $h; ;; $X = v.asDiagonal(); | Vector2d v{$r, $h}; ;; a = v[1] + v.x();
    $T H{{1, $h}, {k, 2}}; ;; $X = H; | $X = ($T() << 1, $h, k, 2).finished(); | $X = $T::Ones();
    $X << 1, $h, 0, 2; ;; $Y = $X.inverse(); | $X << 1, $h, k, 2; ;; $X = $X.inverse();
    $X.setZero(); | $X.setOnes(); | $X.fill($r); | $X.setConstant($r); | F.swap(G);
    std::swap(a, b);
    $T H = $X.setZero(); | $Y = $X.setIdentity(); | a = $X.trace(); | a = $X.determinant();
    double c = a++; | b = ++a; | b = a--; | double c = (a = $s); | a = b = $s; | a = $s, b = $s;
    b = (a *= 2) + 1; | double c = std::modf(2.5, &a); | double c = std::exchange(a, 2.0);
    std::cout << (a = $r); | std::cout << a++; | printf("%f", a *= 2); | std::cout << "a = 0;";
    std::cout << "//"; a = $s; | a == $r; | a -= $x - $x; | a /= $y * $y; | a = $x ;; - $x;
    a = k > 100 ? $r : $r; | if (k > 100) a = 0; | for (int n = 0; n < 2; ++n) a *= 2; | a = - -$x;
    #if 0 ;; a = 0; ;; #endif | #ifdef NEVER ;; a = 0; ;; #else ;; b = 1; ;; #endif
    #define a b ;; a = $r; ;; #undef a | // note \\ ;; a = 0; | /* a = 0; // */ b = $s;
    auto sin = [](double x) { return x; }; ;; a = sin($r); | auto g = [&] { a = 0; return 1; }();
    const int n = 3; ;; a = (n + 2) / 2; | int n = 3; ;; a = -n / 2; | auto n = 7 / 2; ;; a = n / 2;
    int n = 3; ;; double c = n; ;; a = c / 2; | int n = 3; ;; a = 1 / n * $h; | a = 1 / -2 * $h;
    int n = 3; ;; a = pow(n, 2) / 2; | int n = 3; ;; a /= n / 2; | a = $X.rows() / 3; | a = 2 / +3;
    int n = 3; ;; $X(n / 2, 0) = $s; | enum { n = 3 }; ;; a = n / 2;
    auto [c, d] = std::pair(3, 2);
    double c(3), d{2}; ;; a = c / d; | double c{}; ;; a = c; | auto c = 3.; ;; a = c / 2;
    MatrixXd H(2, 2); ;; H << 1, $h, k, 2; ;; $X = H; | MatrixXd H = MatrixXd::Identity(2, 2);
    RowVector2d v($r, $h); ;; a = v * v.transpose();
    RowVector2d v; ;; v << $r, $h; ;; F.row(0) = v;
    Vector2d v($r, $h); ;; $X.row(0) = v; | Vector2d v($r, $h); ;; $X << v, 2.0 * v;
    RowVector2d u($r, $h); ;; Vector2d v = u; ;; $X = v * v.transpose();
    $X = $X * $Y + $X; | $X += $X * $Y; | $X = $X.transpose() * $X; | $X = -$X.transpose();
    auto H = $T::Identity() * a; ;; a = 0; ;; $X = H; | auto H = -$X; ;; $X = $Y; ;; $Y = H;
"""

EIGEN = Grammar(
    rules=RULES,
    start="""
        double a = $y * $h; | double b = $y $o $y; | $T F; ;; F << $y, $h, $y, $y;
        $T G; ;; G << $y, $y, -$y, $h;
    """,
    ordinary=ORDINARY,
    traps=TRAPS,
    inputs="$p = $n; | $p = 1.0; | $p = k * w; | $p = M_PI;",
    results="a * F + (b + $h) * G | (a + b) * F + $h * G",
    twins="""
        this->$h * F + $h * G | this->k * F + k * $h * G | t * F + $h * G | $h_ * F + $h * G
        other.k * F + k * $h * G
    """,
    functions="""
        $T transition(double $h, double k, double w) ;; { ;; TABBODY ;; TABreturn RESULT; ;; }
        $T transition(double $h, double k, double w) { ;; TABBODY ;; TABF = RESULT; return F; ;; }
    """,
    scripts="BODY ;; $T Phi = RESULT;",
    number="double NAME = VALUE;",
)
