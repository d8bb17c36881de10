"""The grammar of snippets in Octave."""

from tests.snippets import Grammar

RULES = {
    "n": "1 | 2 | 3 | 0.5 | 2.0 | 1.5 | .25 | 1e-1",
    "i": "1 | 2 | 1 | 2 | end",
    "y": "$h | $h | k | w | $n",
    "x": "$y | $y | a | b",
    "m": "F | G",
    "o": "+ | - | *",
    "s": """
        $s + $s | $s - $s | $s*$s | $s/$y | -$s | ($s)*$x | $x/$y/$y | $x/$y*$x | $x^2 | -$x^2
        $y^-1 | 2^-$y | $x - ($s) | 1/2*$x | pi*$x | sin($s) | cos($s) | exp(-$y) | sqrt($y)
        $m($i,$i) | $m($i, $i) | expm1($y) | power($y, 2) | $x.^2 | $x.*$x
    """,
    "L": """
        [$y $y; $y $h] | [1, $h; $y, -$y] | [1 $h; 0 $y] | eye(2)*$y | diag([$h, $y])
        [$y $h ;; -$y $y] | [$y -$y; $h*$y $y] | [$y, $h; ... ;; 0, $y]
    """,
    "M": """
        $m + $m | $m - $m' | $m*$m | $m.*$m | $x*$m | $m/$y | -$m | $m + $x | $m^2 | $m.^2 | $L
        $m.' | $m'*$m | $m.*$m*$m | $m*$m.*$m | [$s, $s; $s, $h] | $V*$V' | sin($m) | [$V $V]
        [$V'; $V'] | transpose($m)*$x | $m.*$V | $m + $V'
    """,
    "V": "[$x; $h] | $m(:,$i) | $m($i,:)' | diag($m) | [$x $h]'",
    "R": """
        a -b | a - b, 1 | a , - b | a -  b, 2 | a +b | a + b +1 | a (b) | a' b' | a ' | a -b'
        a* b -1 | a *b 1 | a ^2 b | a^ 2 -b | 1 -2 | 1 - 2 3 | 1. -2 | 1 .5 | 2 .^b 1 | a ... ;; -b
        a... ;; b | a - ... ;; b 1 | (a -b) 1 | sin(a -b) 1 | - a - b 1 | -a -b | a - -b 1 | a -(b)
        a, b, | a +-b | a -+b | 1e1 -1e-1 | 2 pi | pi (2) | F(1, 2) -F(2 ,1) | a (1) | 1:2 | a ~b
        a [b] | [a] [b] | [a -b] | [a] -[b] | a /2 b | a / 2 -b | a.' -b | a -.5 | a - .5 1 | a ++b
        sin (a) | 2 -b^2 | a	-b | a -... ;; b | a, [], b | 1 - b' 2 | a - b -a
    """,
    "D": "int32 | uint8 | int8 | single | double | logical",
}

ORDINARY = """
    a = $s; | b = $s; | c = $s; ;; b = c*$x; | $X = $M; | $X = $M; | $X = $M; | $X($i,$i) = $s;
    $X($i,$i) = $X($i,$i) $o $s; | $X(:,$i) = $V; | $X($i,:) = $V'; | $X($i,:) = $s;
    % $X = 2*$X; | a = $s; % b = 0; | H = $M; ;; $X = H*$Y; | disp($X); | a = $s; b = $s;
    $X(1:2,1) = $V; | H = $X; ;; H(1,2) = $s; ;; $Y = $Y + H;
"""

TRAPS = """
    $p = $p/2; | $p *= 2; | $p = $p*$y; | $p += $n; | $p = -$p; | $p(1) = 2*$p; | $p++;
    t = w*$h; ;; $X = $X*cos(t); | t = $h/2; ;; $X(1,2) = t; | T = 2*$h; ;; $X = $X*T;
    tf = $h*k; ;; $X = $X*tf; | e = $s; ;; $X = $X*e^2; | pi = 3; ;; $X = $X*pi; | a = e^$y;
    I = $M; ;; $X = $X + I; | A = $M; ;; $X = A*$X; | j = 2; ;; $X = $X*j; | a = i*i;
    k_ = $s; ;; $X = $X*k_ + k; | a_ = $s; ;; $X = $X*a_ + a; | s.a = $s; ;; $X = $X*a + s.a;
    s.k = 2*k; ;; $X = $X*k + s.k; | s.F = $M; ;; G = G + F + 2*s.F; | a = eps*1e15;
    sin = [$x $x]; ;; a = sin(2); | exp = [3 4]; ;; a = exp(1); | eye = $M; ;; $X = $X*eye(2);
    sin = @(x) x; ;; a = sin($y); | g = @(x) a*x; ;; a = $s; ;; b = g(2); | zeros = 3; ;; a = zeros;
    pi = 3; ;; clear pi ;; a = pi; | e = 3; ;; clear e; ;; a = e^2; | 2*$x; ;; a = ans;
    H = $M; ;; clear H ;; H(2,2) = $h; ;; $X = $X + H; | H(2,2) = $h; ;; $X = $X + H;
    $X = [$R; $R]; | $X = [$R; $h $x]; | $X(1,:) = [$R]; | $X = [$x, $h ;; $R]; | $X(:,2) = [$R]';
    $X = [$R; $h 1]; | $X = $X.*[$R]; | $X = [$R; 1 $h;]; | $X = [1 $h % one; two ;; $R];
    $X = [$Y(:,1) -$Y(:,2)]; | $X = $X + [$Y(:,1) - $Y(:,2)]; | $X = [$Y(1,:)' $Y(2,:)'];
    $X(2) = $s; | $X(3) = $s; | $X(end) = $s; | a = $X(2); | a = $X(3); | a = $X(end-1);
    $X(:) = [$x $x $x $h]; | $X(:) = $s; | $X(2:3) = [$x $h]; | $X([1 2],[2 1]) = $Y;
    $X = $X([2 1],:); | $X = $X(end:-1:1,:); | $X(1:2:end) = $s; | $X(2:1,:) = 5; | $X(:,:) = $Y';
    $X(3,3) = $s; ;; $X = $X(2:3,2:3); | $X(end+1,:) = $V'; ;; $X = $X(2:end,:); | a = $X(:)(2);
    $X(1,:) = []; ;; $X = [$X; $x $h]; | v = $X(:); ;; a = v(2); | $X(1,:) = $V; | $X(true) = $s;
    v = [$x $h]; ;; v(4) = $s; ;; $X = [v(1:2); v(3:4)]; | v(2) = $h; ;; $X = $X.*v;
    v = $V; ;; $X = $X.*v(1:2); | v = $V; ;; $X = $X.*v(:)'; | $X = $X.*$Y(1:2); | $X($X > 1) = 0;
    $X = $X.*(1:2); | $X = $X.*(1:2)'; | $X = $X.*(0:1+0); | a = $X(1+1:end,1); | a = b(1);
    $X += $Y; | $X *= $Y; | $X .*= $Y; | $X -= $x - $x; | $X /= $y*$y; | $X ^= 2; | $X(1,2) += $s;
    a++; | ++a; | a--; | b = a++; | a = b = $s; | c = (a = $s); | disp(a = $s); | a == $s; | $X';
    [a, b] = deal(b, a); | [a, b] = size($X); | eval('a = 3;'); | c = evalc('a = 3;');
    a = $s, b = $s | disp(a), a = $s; | format long, a = $s; | format long; a = $s; | a = $x ;; -$x;
    fprintf('%d', 1); a = $s; | c = '%'; a = $s; | c = "a = 0; #"; b = $s; | c = a'; b = b'*2;
    %{ ;; a = 0; ;; %} | #{ ;; a = 0; ;; #} | %{ note ;; a = $s; ;; %} | # a = 0; | a = $x; # b = 0;
    %{ ;; %{ ;; %} ;; a = 0; ;; %} | a = $x ... b = 0; ;; + $x; | % more ... ;; a = $s;
    if k > 100, a = 0; end | for n = 1:2, $X = $X*2; end | if 0 ;; a = 0; ;; end
    a = 2^$y^2; | a = -$y^-2; | a = 2^-$y^2; | a = 2^-1*$x; | a = $y\\$x; | a = $x/$y\\$x;
    $X = $Y^2'; | $X = $Y'^2; | $X = $Y.^2'; | $X = -$Y'.^2; | $X = 2.^$L; | $X = 2.*$Y; | a = !b;
    $X = 1./($Y.^2 + 1); | $X = $Y/[1 $h; 0 $y]; | $X = [1 $h; 0 $y]\\$Y; | $X = $y.\\$Y;
    $X = [1 $h; 0 $y]^-1; | $X = inv([1 $h; 0 $y])*$Y; | $X = $Y**2; | a = 2**$y**2; | $X = $Y^0;
    $X = 2^[0 $h; 0 1]; | $X = e^[0 $h; 0 1]; | $X = e.^[0 $h; 0 0]; | $X = exp([0 $h; 0 0]);
    $X = expm([0 $h; 0 0]); | $X = sqrt([1 $y; 0 4]); | $X = power($Y, 2); | $X = mpower($Y, 2);
    a = 1d1*$x; | a = 2i*1i; | a = ($y*1i)'*1i; | a = ($y*1i).'*1i; | a = $x*(k > 1); | a = 1_0;
    H = [1i $h; 0 1]; ;; $X = H'*H + H.'*H'.'; | a = dot([1i 1], [1i $h]); | a = sqrt((-$y)^2);
    $X = $X + ones(2); | $X = $X + zeros(2); | $X = $X.*ones(1,2)*$y; | $X = $X + eye(size($Y));
    $X = $X + ones([2 1]); | $X = $X + eye; | $X = $X + diag($y, 1);
    $X = $X + diag($y, -1); | $X = $X*diag($Y, 1); | $X = diag(diag($Y)); | $X = $X.*dot(F, G);
    $X = reshape([$x $x $x $h], 2, 2); | $X = blkdiag($x, $h); | $X = kron([1 $h], [$x; 1]);
    $X = $X.*sum($Y); | $X = triu($Y); | a = trace($Y); | a = det($Y); | $X = times(F, G);
    a = dot($V, $V); | $X = horzcat($V, $V); | $X = repmat($V, 1, 2); | a = factorial(3)*$x;
    a = double($D(7)/2); | $X = double($D($L)); | a = mod(7, 4); | a = fix($h); | a = log10($y);
    H = zeros(2, '$D'); ;; H(1,2) = $h; ;; $X = $X + double(H); | $X = eye(2, '$D')*$h; ;; G = F;
    H = ones(2, 2, "$D"); ;; $X = double(H*$h); | H = $D(eye(2)); ;; H(2) = $h; ;; $X = double(H);
    persistent c; ;; if isempty(c), c = $h; end ;; a = c; | global c; ;; c = $s; ;; a = c;
    v = $h; ;; v(2) = $x; ;; $X = $X.*v; | v = [$x $h]'; ;; v(3) = 1; ;; $X = $X.*v(2:3);
    v = []; ;; v(1) = $h; ;; v(2) = $x; ;; $X = $X + v; | v = zeros(1, 2); ;; v(:) = $V; ;; F += v;
    $X = $X.*[[$x] [$h]]; | $X = $X.*[[$x], [$h]]; | $X = [[$x; $h] [$x; 1]]; | $X = $X + [[a b]];
    $X = [[$x, $h], ;; [$x, 1]]; | $X = [[$x; $h], [$x; 1]]; | $X = $X + $Y([1 2]);
    $X = $X.*$Y(:)(1:2); | $X = $X + $Y(:,1)(2); | $X = $X + $Y([1; 2]); | a = $X(1, 2, 1);
    $X = diag([$x $h], 0); | $X = diag([$x; $h]); | a = diag($h); | $X = $X.*diag([1 $h; $x 2]);
    a = numel($X); | a = norm([3 4]); | a = log(e); | a = sind(30); | a = max($x, $h);
    $X = 1 - $Y; | $X = $Y - 1'; | a = 1 - - $x; | a = $y^+2^2; | a = 2^-$y';
    v = [1i; $h]; ;; a = v'*v; | v = [1i; $h]; ;; a = v.'*v; | v = [1i; $h]; ;; a = dot(v, v);
"""

OCTAVE = Grammar(
    rules=RULES,
    start="a = $y*$h; | b = $y $o $y; | F = $L; | G = $L;",
    ordinary=ORDINARY,
    traps=TRAPS,
    inputs="$p = $n; | $p = 1.0; | $p = k*w; | $p = pi;",
    results="F + 2*G*$h + (a - b)*eye(2) | F*G + a*b*$h*ones(2) | (a*F - G)*$h + b*[1 0; 1 1]",
    twins="""
        F*obj.$h + (G + eye(2))*$h | F*obj.k + (G + eye(2))*k*$h | (F + eye(2))*t + (G + eye(2))*$h
        F*$h_ + (G + eye(2))*$h | F*obj.k + G*other.k + eye(2)*k*$h
    """,
    functions="""
        function Phi = transition($h, k, w) ;; TABBODY ;; TABPhi = RESULT; ;; end
        function F = transition($h, k, w) ;; TABBODY ;; TABF = RESULT; ;; TABG = 2*F; ;; end
    """,
    scripts="BODY ;; Phi = RESULT;",
    number="NAME = VALUE;",
)
