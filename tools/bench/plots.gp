# Draws what tools/bench/reproduce measured, from the CSV files in the working folder.
set datafile separator ","
set grid
set key font ",9"
set style data linespoints
three = "equal closed-form auto"
four = "equal layered greedy auto"
csv(name, allocator) = name."-".allocator.".csv"

# Published figures: Baruffa and Frescura's Tables 2 and 3 and section 4.2.2; Agueh's Table 1.
$lena << END
0.002,35.6
0.02,31.2
0.06,18.1
END
$video << END
0.07,19.6
0.07,25.3
END
$decay << END
0.001,0.1893,0.0783,0.0461
0.003,0.0984,0.0512,0.0314
0.005,0.0886,0.0453,0.0345
0.01,0.0801,0.0364,0.0255
0.03,0.0451,0.0248,0.0163
0.05,0.0404,0.0178,0.0127
0.1,0.0174,0.0077,0.0054
END
$depth << END
1,24.1
2,24.6
4,25.2
8,31.8
16,38.7
32,44.33
64,44.38
128,44.37
END

set terminal pngcairo size 1100,380 font ",10"
set output "profiles.png"
set multiplot layout 1,2
set title "Profiles: lena, 2.5 bpp, symbol error rate 0.05"
set xlabel "source bytes"
set ylabel "coded bytes / source bytes"
plot for [a in "equal closed-form auto linear"] csv("profile", a) with lines lw 2 title a
set title "The decay s"
set logscale xy
set xlabel "symbol error rate"
set ylabel "s"
pieces = "512 1024 1600"
plot for [i=1:3] csv("decay", word(pieces, i)) using "sweep_ser":"s" lt i title "k = ".word(pieces, i), \
     for [i=1:3] $decay using 1:i+1 with points lt i pt 6 title (i == 1 ? "published" : "")
unset logscale
unset multiplot

set terminal pngcairo size 1300,720 font ",10"
set output "errors.png"
set multiplot layout 2,3
do for [name in "lena video"] {
    set title (name eq "lena" ? "lena, 0.5 bpp" : "CIF video, 2.5 bpp")
    set key bottom left
    set ylabel "PSNR (dB)"
    plot for [a in three] csv(name, a) using "sweep_ser":"psnr_db" title a, \
         "$".name with points lc "black" pt 6 title "published"
    set ylabel "MSSIM"
    plot for [a in three] csv(name, a) using "sweep_ser":"mssim" title a
    set key top left
    set ylabel "share of frames not decoded"
    plot for [a in three] csv(name, a) using "sweep_ser":"undecoded_share" title a
}
unset multiplot

set terminal pngcairo size 1100,720 font ",10"
set output "snr.png"
set multiplot layout 2,2
set key bottom right
set xlabel "SNR (dB)"
do for [name in "awgn rayleigh"] {
    set title "CIF video, BPSK, ".(name eq "awgn" ? "AWGN" : "Rayleigh fading")
    set ylabel "PSNR (dB)"
    plot for [a in three] csv(name, a) using "sweep_snr":"psnr_db" title a
    set ylabel "MSSIM"
    plot for [a in three] csv(name, a) using "sweep_snr":"mssim" title a
}
unset multiplot

set terminal pngcairo size 1100,380 font ",10"
set output "speedway.png"
set multiplot layout 1,2
set ylabel "PSNR (dB)"
set title "Speedway, 3.9 % of bytes wrong in bursts of 5"
set xlabel "interleaving depth"
set logscale x 2
plot for [a in four] csv("depth", a) using "sweep_depth":"psnr_db" title a, \
     $depth with points lc "black" pt 6 title "published"
unset logscale
set key bottom left
set title "Speedway, depth 32"
set xlabel "symbol error rate"
plot for [a in four] csv("schemes", a) using (5 / (5 + column("sweep_good_run"))):"psnr_db" title a
unset multiplot

set output "tandem.png"
set multiplot layout 1,2
set title "Foreman in groups of four, 14 % parity, errors and losses in tandem"
set xlabel "share of packets lost"
set logscale x
set xrange [0.009:0.22]
set xtics (0.01, 0.02, 0.05, 0.1, 0.2)
set key top right
plot for [a in "elp ldo osl auto"] csv("tandem", a) using "sweep_loss":"psnr_db" title a
set title "Frames that gave no picture"
set key top left
set ylabel "share of frames"
plot for [a in "elp ldo osl auto"] csv("tandem", a) using "sweep_loss":"undecoded_share" title a
unset multiplot
